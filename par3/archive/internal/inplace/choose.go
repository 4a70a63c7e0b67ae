package inplace

import (
	"cmp"
	"io/fs"
	"maps"
	"os"
	"slices"
	"sort"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/search"
	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

// A span is the bytes of a file from one offset up to another.
type span struct{ from, to int64 }

// A stray is where a file has a block, or some of one, that may belong elsewhere.
type stray struct {
	span
	block int64
}

// A likeness is the same for all names of one file.
type likeness struct{ size, modified int64 }

func likenessOf(info fs.FileInfo) likeness {
	return likeness{size: info.Size(), modified: info.ModTime().UnixNano()}
}

// chooseFiles returns the damaged files that are safe to write to.
func chooseFiles(job Job, holders []search.Holder) map[int]*file {
	present := presentFiles(job)
	alike := map[likeness][]*file{}
	for _, f := range present {
		alike[likenessOf(f.info)] = append(alike[likenessOf(f.info)], f)
	}
	holding := map[likeness][]search.Holder{}
	for _, h := range holders {
		holding[likenessOf(h.File)] = append(holding[likenessOf(h.File)], h)
	}

	chosen := map[int]*file{}
	for _, entry := range job.Searcher.Damaged() {
		f := present[entry]
		if f == nil || diskRefusesToOpen(job, f) {
			continue
		}
		f.strays = straysOf(f, holding[likenessOf(f.info)], int64(job.Tree.BlockSize))
		if !slices.ContainsFunc(alike[likenessOf(f.info)], f.clashesWith) && !hasMovedPackets(job, f) {
			chosen[entry] = f
		}
	}
	dropUnrecognizable(job, chosen)
	return chosen
}

// presentFiles returns the set's files that are regular ones on disk, with no link on the way.
func presentFiles(job Job) map[int]*file {
	files := map[int]*file{}
	isDir := map[int]bool{inputset.Top: true}
	for i := range job.Tree.Entries {
		e := &job.Tree.Entries[i]
		if !isDir[e.Parent] || place.CheckName(e) != nil {
			continue
		}
		name := job.Tree.Path(i)
		info, err := job.Dir.Lstat(name)
		switch {
		case err != nil:
		case e.Kind == inputset.Directory:
			isDir[i] = info.IsDir()
		case e.Kind == inputset.File && info.Mode().IsRegular():
			files[i] = &file{entry: e, path: name, info: info}
		}
	}
	return files
}

func diskRefusesToOpen(job Job, f *file) bool {
	opened, err := job.Dir.OpenDespiteMode(f.path)
	if err != nil {
		return sector.IsDiskFailure(err)
	}
	_ = opened.Close() // nothing was written
	return false
}

// clashesWith reports whether two names of one file are to have different content.
func (f *file) clashesWith(other *file) bool {
	return os.SameFile(f.info, other.info) && !slices.Equal(f.entry.Chunks, other.entry.Chunks)
}

// hasMovedPackets reports whether a file that carries its own packets has one outside
// its unprotected bytes. A write could destroy it, and with it the means to go on.
func hasMovedPackets(job Job, f *file) bool {
	if !f.entry.Unprotected() {
		return false
	}
	opened, err := job.Dir.OpenDespiteMode(f.path)
	if err != nil {
		return true
	}
	defer opened.Close()
	var gaps []span
	for x := range job.Tree.Extents(f.entry) {
		if !x.InBlocks() && x.Tail == nil {
			gaps = append(gaps, span{from: x.FileOffset, to: x.FileOffset + x.Length})
		}
	}
	packets := packetio.NewScanner(job.Sectors.Lenient(opened, f.info.Size()))
	for packets.Scan() {
		end := packets.Offset()
		start := end - int64(len(packets.Packet().Bytes()))
		isAround := func(gap span) bool { return gap.from <= start && end <= gap.to }
		if packets.Packet().Set() == job.Set && !slices.ContainsFunc(gaps, isAround) {
			return true
		}
	}
	return false
}

// dropUnrecognizable drops each file that holds a whole block whose checksum is lost.
// Such a block was found by the hash of all that file, so no later search would find it.
func dropUnrecognizable(job Job, files map[int]*file) {
	var suspects []int64
	for _, f := range files {
		for _, s := range f.strays {
			if job.Checks.Of(s.block) == nil {
				suspects = append(suspects, s.block)
			}
		}
	}
	slices.Sort(suspects)
	suspects = slices.Compact(suspects)

	unchecked := map[int64]bool{} // the suspects that are whole blocks, and not blocks of tails
	for _, entry := range job.Searcher.Damaged() {
		for x := range job.Tree.Extents(&job.Tree.Entries[entry]) {
			if x.Tail != nil {
				continue
			}
			for _, block := range touchedBy(job.Tree, x, suspects) {
				unchecked[block] = true
			}
		}
	}
	maps.DeleteFunc(files, func(_ int, f *file) bool {
		return slices.ContainsFunc(f.strays, func(s stray) bool { return unchecked[s.block] })
	})
}

// touchedBy returns those of some sorted blocks in which an extent lies.
func touchedBy(tree *inputset.Tree, x inputset.Extent, blocks []int64) []int64 {
	if !x.InBlocks() {
		return nil
	}
	first, end := tree.BlocksOf(x)
	from, _ := slices.BinarySearch(blocks, first)
	to, _ := slices.BinarySearch(blocks, end)
	return blocks[from:to]
}

// straysOf cuts what was found in a file at the borders of blocks.
func straysOf(f *file, holders []search.Holder, blockSize int64) []stray {
	var strays []stray
	for _, h := range holders {
		if !os.SameFile(h.File, f.info) {
			continue
		}
		for _, found := range h.Strays {
			shift := found.FileOffset - found.Offset
			end := found.Offset + found.Length
			for block := found.Offset / blockSize; block*blockSize < end; block++ {
				from := max(found.Offset, block*blockSize)
				to := min(end, (block+1)*blockSize)
				strays = append(strays, stray{span: span{from: from + shift, to: to + shift}, block: block})
			}
		}
	}
	slices.SortFunc(strays, func(a, b stray) int { return cmp.Compare(a.from, b.from) })
	return strays
}

// straysIn returns those of some sorted strays that touch a span.
func straysIn(strays []stray, s span, blockSize int64) (touching []stray) {
	first := sort.Search(len(strays), func(i int) bool { return strays[i].from+blockSize > s.from })
	for _, candidate := range strays[first:] {
		if candidate.from >= s.to {
			break
		}
		if candidate.to > s.from {
			touching = append(touching, candidate)
		}
	}
	return touching
}

// without returns what is left of a span beside some sorted strays.
func without(s span, strays []stray) (left []span) {
	for _, known := range strays {
		if to := min(known.from, s.to); s.from < to {
			left = append(left, span{from: s.from, to: to})
		}
		s.from = max(s.from, known.to)
	}
	if s.from < s.to {
		left = append(left, s)
	}
	return left
}
