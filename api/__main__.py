from nlosloc.cli import main

main()
