from coilplan.cli import main

main()
