// Par3recv receives what par3send sends, and repairs files from Par3 sets.
package main

import (
	"os"

	"github.com/par3cast/par3cast/internal/cli"
)

func main() { os.Exit(cli.Receive(os.Args[1:])) }
