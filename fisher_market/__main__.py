from fisher_market.cli import main

main()
