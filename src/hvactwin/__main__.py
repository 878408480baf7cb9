from hvactwin.cli import main

main()
