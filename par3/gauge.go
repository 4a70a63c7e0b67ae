package par3

import (
	"errors"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// A gauge counts a Decoder's packets, to spare it the tries that must fail.
type gauge struct {
	first *inputset.Catalog // of the first set; nil until a packet describes one
	// blocks counts the Data and Recovery packets, and needed is how many there must be at the least.
	blocks, needed int64
	hasTree        bool
	hasNews        bool // since the last try
	hasEnough      bool
}

func (g *gauge) note(p packetio.Packet) {
	if p.Type() == body.TypeData || p.Type() == body.TypeRecovery {
		g.blocks++
		g.hasNews = g.hasNews || g.hasTree || g.first == nil || p.Set() != g.first.ID
		return
	}
	if !inputset.Describes(p.Type()) {
		return
	}
	if g.first == nil {
		g.first = inputset.NewCatalog(p)
	}
	if p.Set() == g.first.ID {
		g.first.Add(p)
	}
	if body.IsMatrix(p.Type()) { // recovery blocks that were of no use may be now
		g.needed = 0
	}
	g.hasNews = true
}

func (g *gauge) isWorthATry() bool {
	if g.hasEnough || !g.hasNews || g.blocks < g.needed || g.first == nil {
		return false
	}
	if g.hasTree || !g.isSelfContained() {
		return true
	}
	_, err := g.first.Tree()
	g.hasNews = !errors.Is(err, inputset.ErrIncomplete)
	return g.hasNews
}

// isSelfContained is false if the first set may have its index, or some of it, in another.
func (g *gauge) isSelfContained() bool {
	start, err := body.ParseStart(g.first.Start)
	return err == nil && start.Parent == packetio.SetID{} && g.first.Index.Bytes() == nil
}

func (g *gauge) noteTry(err error) {
	g.hasNews = false
	g.hasEnough = !errors.Is(err, ErrIncomplete)
	if short, ok := errors.AsType[shortError](err); ok {
		g.hasTree = true
		g.needed = g.blocks + short.blocks
	}
}
