/* SEIRS on a square block of lots: one step a day, as a plain one-thread loop.
 * The rules are surto's, but for contacts, which are those of the step's start.
 * Usage: lots AGENTS ILL LOTS SIDE DAYS BETA SIGMA GAMMA OMEGA
 * Prints the seconds taken, then the last day's S, E, I and R. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static uint64_t counter = 1;

static inline uint32_t draw(void) { /* SplitMix64 */
    uint64_t z = (counter += 0x9E3779B97F4A7C15u);
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    return (uint32_t)((z ^ (z >> 31)) >> 32);
}

static double mean_survival(double x) { return x < 1e-9 ? 1 : -expm1(-x) / x; }

/* The chance of a second jump in the step, given a first. */
static double again(double first, double second) {
    return 1 - exp(-fmin(first, second)) * mean_survival(fabs(first - second)) / mean_survival(first);
}

int main(int argc, char **argv) {
    if (argc != 10) return 2;
    const int n = atoi(argv[1]), ill = atoi(argv[2]), lots = atoi(argv[3]), side = atoi(argv[4]);
    const int days = atoi(argv[5]), across = (int)ceil(sqrt(lots)), cells = lots * side * side;
    const double beta = atof(argv[6]), rate[4] = {0, atof(argv[7]), atof(argv[8]), atof(argv[9])};
    static const int DX[8] = {-1, -1, -1, 0, 0, 1, 1, 1}, DY[8] = {-1, 0, 1, -1, 1, -1, 0, 1};

    /* Thresholds for one jump and for two, by state and by the infectious in the cell. */
    static uint32_t once[4][256], twice[4][256];
    for (int s = 0; s < 4; s++)
        for (int k = 0; k < 256; k++) {
            double hazard = s ? rate[s] : beta * k * cells / (n - 1), chance = -expm1(-hazard);
            once[s][k] = (uint32_t)(chance * UINT32_MAX);
            twice[s][k] = (uint32_t)(chance * again(hazard, rate[(s + 1) & 3]) * UINT32_MAX);
        }

    struct timespec began, ended;
    clock_gettime(CLOCK_MONOTONIC, &began);
    uint32_t *words = malloc(sizeof *words * n);
    uint8_t *grid = malloc(cells);
    for (int i = 0; i < n; i++)
        words[i] = draw() % lots << 26 | draw() % side << 17 | draw() % side << 8 | (i < ill ? 2 : 0);

    long census[4] = {0};
    for (int day = 0; day < days; day++) {
        memset(grid, 0, cells);
        for (int i = 0; i < n; i++) {
            uint32_t w = words[i], heading = draw() & 7;
            int lot = w >> 26, x = (int)(w >> 17 & 511) + DX[heading], y = (int)(w >> 8 & 511) + DY[heading];
            int inside = 1;
            if (x < 0 || x >= side || y < 0 || y >= side) {
                int down = (x >= side) - (x < 0), right = (y >= side) - (y < 0);
                int column = lot % across + right;
                lot += down * across + right, x -= down * side, y -= right * side;
                inside = column >= 0 && column < across && lot >= 0 && lot < lots;
            }
            if (inside) words[i] = w = (uint32_t)lot << 26 | x << 17 | y << 8 | (w & 255);
            grid[((w >> 26) * side + (w >> 17 & 511)) * side + (w >> 8 & 511)] += (w & 3) == 2;
        }
        memset(census, 0, sizeof census);
        for (int i = 0; i < n; i++) {
            uint32_t w = words[i], roll = draw(), s = w & 3;
            int near = grid[((w >> 26) * side + (w >> 17 & 511)) * side + (w >> 8 & 511)];
            s = (s + (roll < once[s][near]) + (roll < twice[s][near])) & 3;
            words[i] = (w & ~3u) | s;
            census[s]++;
        }
    }
    clock_gettime(CLOCK_MONOTONIC, &ended);
    printf("%f %ld %ld %ld %ld\n", ended.tv_sec - began.tv_sec + (ended.tv_nsec - began.tv_nsec) / 1e9,
           census[0], census[1], census[2], census[3]);
    return 0;
}
