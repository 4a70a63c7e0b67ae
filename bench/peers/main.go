// Peers measures par3cast beside the tools that it is compared with, in turns,
// and checks every result. It prints a table, and draws a chart of the same figures.
//
// Usage: peers [-only PART,...] [-chart FILE.svg] [-doc FILE.md] DIR
//
// DIR holds par3send and par3recv. All traffic stays in network namespaces of its own.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
)

// A part measures some lines of the table.
type part struct {
	name    string
	measure func(*lab, context.Context) error
}

var parts = []part{
	{"oneway", (*lab).measureOneWay},
	{"confirmed", (*lab).measureConfirmed},
	{"imaging", (*lab).measureImaging},
	{"erasure", (*lab).measureErasure},
	{"checksums", (*lab).measureChecksums},
	{"archives", (*lab).measureArchives},
	{"files", (*lab).measureSmallFiles},
	{"growth", (*lab).measureGrowth},
}

var (
	only  = flag.String("only", "", "the parts to measure: oneway, confirmed, imaging, erasure, checksums, archives, files, growth")
	chart = flag.String("chart", "", "write the chart to this file")
	doc   = flag.String("doc", "", "replace the table in this document")
	raw   = flag.String("raw", "", "be the raw UDP peer: send or receive")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := errors.New("usage: peers [flags] DIR")
	if *raw != "" {
		err = runRaw(ctx, *raw)
	} else if flag.NArg() == 1 {
		err = run(ctx, flag.Arg(0))
	}
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, bin string) (err error) {
	if bin, err = filepath.Abs(bin); err != nil {
		return err
	}
	if err := os.Setenv("PATH", bin+string(filepath.ListSeparator)+os.Getenv("PATH")); err != nil {
		return err
	}
	l := new(lab)
	for _, p := range parts {
		if *only != "" && !slices.Contains(strings.Split(*only, ","), p.name) {
			continue
		}
		err := p.measure(l, ctx)
		if err := errors.Join(err, l.clear(), ctx.Err()); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	fmt.Print(l.table())
	if *chart != "" {
		err = os.WriteFile(*chart, []byte(l.chart()), 0o666)
	}
	if *doc != "" {
		err = errors.Join(err, replaceTable(*doc, l.table()))
	}
	return err
}
