package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"time"
)

const archiveBlocks = 2048

// An archiver is the command lines that protect "file" and repair it.
type archiver struct{ name, create, repair string }

func (l *lab) measureArchives(ctx context.Context) error {
	if err := l.setUp(inRAM, 0); err != nil {
		return err
	}
	if err := l.makeFile(fileSize); err != nil {
		return err
	}
	reference := cmp.Or(os.Getenv("PAR3_REF"), "PAR3_REF")
	archivers := []archiver{
		{"par3cast", "par3send create file.par3 file --block-size 131072 --redundancy 10%", "par3recv repair file.par3"},
		{"par2", "par2 c -q -s131072 -c205 file.par2 file", "par2 r -q file.par2"},
		{"par3cmdline", reference + " c -q -e8 -s131072 -c205 file.par3 file", reference + " r -q file.par3"},
	}
	var creates, repairs []contender
	for _, a := range archivers {
		creates = append(creates, func() (cost, error) { return l.create(ctx, a) })
		repairs = append(repairs, func() (cost, error) { return l.repair(ctx, a) })
	}
	created, err := alternate(creates...)
	if err != nil {
		return err
	}
	repaired, err := alternate(repairs...)
	if err != nil {
		return err
	}
	for peer := 1; peer < len(archivers); peer++ {
		l.add(compare("Create", archivers[peer].name, seconds, created[0], created[peer]))
		l.add(compare("Repair", archivers[peer].name, seconds, repaired[0], repaired[peer]))
	}
	l.note("256 MiB: bytes read for each byte that `create` protects", senderReads(fileSize), created[0])
	return nil
}

// create leaves a set, which repair then checks.
func (l *lab) create(ctx context.Context, a archiver) (cost, error) {
	if err := needs(a.create); err != nil {
		return cost{}, err
	}
	if err := l.renew(a.name); err != nil {
		return cost{}, err
	}
	if err := os.Link(l.path("in/file"), l.path(a.name+"/file")); err != nil {
		return cost{}, err
	}
	return l.time(ctx, a.name, a.create)
}

func (l *lab) repair(ctx context.Context, a archiver) (cost, error) {
	if err := needs(a.repair); err != nil {
		return cost{}, err
	}
	file := a.name + "/file"
	// The peers keep the damaged file under a number, and would mend from it.
	if err := os.RemoveAll(l.path(file + ".1")); err != nil {
		return cost{}, err
	}
	if err := os.Remove(l.path(file)); err != nil { // it may be a link to the original
		return cost{}, err
	}
	if err := copyDamaged(l.path(file), l.path("in/file")); err != nil {
		return cost{}, err
	}
	c, err := l.time(ctx, a.name, a.repair)
	if err != nil {
		return cost{}, err
	}
	return c, l.check(file)
}

// copyDamaged spoils a twentieth of the blocks.
func copyDamaged(name, original string) error {
	src, err := os.Open(original)
	if err != nil {
		return err
	}
	defer src.Close()
	dst, err := os.Create(name)
	if err != nil {
		return err
	}
	_, err = io.Copy(dst, src)
	for _, block := range rand.New(rand.NewPCG(1, 2)).Perm(archiveBlocks)[:archiveBlocks/20] {
		if err == nil {
			_, err = dst.WriteAt([]byte("damaged"), int64(block)*fileSize/archiveBlocks+1000)
		}
	}
	return errors.Join(err, dst.Close())
}

func (l *lab) time(ctx context.Context, dir, line string) (cost, error) {
	launched := time.Now()
	p, err := start(l.command(ctx, local, dir, line))
	if err != nil {
		return cost{}, err
	}
	used, ended, err := p.wait()
	return cost{wall: ended.Sub(launched), sender: used}, cmp.Or(ctx.Err(), err)
}
