from surto.cli import main

main()
