from robustsp.cli import main

main()
