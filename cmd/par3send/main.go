// Par3send sends files one way over a lossy network.
package main

import (
	"os"

	"github.com/par3cast/par3cast/internal/cli"
)

func main() { os.Exit(cli.Send(os.Args[1:])) }
