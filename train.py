from psqrnn.cli.main import main

if __name__ == "__main__":  # a sweep's workers import this file
    main("train")
