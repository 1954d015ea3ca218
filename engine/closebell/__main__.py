from closebell.cli.main import main

main(prog_name="closebell")
