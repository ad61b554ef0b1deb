from rolemapper.cli.main import main

main()
