"""What each day of a run is in the calendar."""


def day_of_year(setup, day):
    return setup.date(day).timetuple().tm_yday if setup.start else day % 365


def weekday(setup, day):
    return setup.date(day).weekday() if setup.start else day % 7


def in_calendar(setup, day, calendar):
    for entry in calendar:
        first, last = entry if isinstance(entry, tuple) else (entry, entry)
        today = day_of_year(setup, day)
        if isinstance(first, str):
            today = str(setup.date(day))[-len(first) :]
        if first <= today <= last if first <= last else not last < today < first:
            return True
    return False


def cohort_moves(setup, day):
    on = setup.ages.ageing_on if setup.ages else None
    if on is None or day == 0:
        return False
    if isinstance(on, str):
        return in_calendar(setup, day, [on])
    return day >= on and (day - on) % 365 == 0
