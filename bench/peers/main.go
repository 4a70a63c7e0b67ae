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
	{"offload", (*lab).measureOffload},
	{"confirmed", (*lab).measureConfirmed},
	{"erasure", (*lab).measureErasure},
	{"checksums", (*lab).measureChecksums},
	{"archives", (*lab).measureArchives},
	{"files", (*lab).measureSmallFiles},
	{"shrinking", (*lab).measureShrinking},
	{"imaging", (*lab).measureImaging},
	{"slowport", (*lab).measureSlowPort},
	{"slowlink", (*lab).measureSlowLink},
	{"finish", (*lab).measureFinish},
	{"growth", (*lab).measureGrowth},
}

var (
	only  = flag.String("only", "", "the parts to measure, with commas between them: "+strings.Join(partNames(), ", "))
	chart = flag.String("chart", "", "write the chart to this file")
	doc   = flag.String("doc", "", "replace the table in this document")
	tcp   = flag.String("tcp", "", "be an end of the TCP copy: send or receive")
)

func partNames() (names []string) {
	for _, p := range parts {
		names = append(names, p.name)
	}
	return names
}

func main() {
	log.SetFlags(0)
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := errors.New("usage: peers [flags] DIR")
	if *tcp != "" {
		err = runTCP(ctx, *tcp)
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
	wanted := partNames()
	if *only != "" {
		wanted = strings.Split(*only, ",")
	}
	l := new(lab)
	for _, name := range wanted {
		at := slices.Index(partNames(), name)
		if at < 0 {
			return fmt.Errorf("there is no part %q", name)
		}
		err := parts[at].measure(l, ctx)
		if err := errors.Join(err, l.clear(), ctx.Err()); err != nil {
			return fmt.Errorf("%s: %w", name, err)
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
