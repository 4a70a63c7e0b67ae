package search

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"slices"
	"sort"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

// A Stray is a range of the block space that was found in a file, and perhaps not
// where that file should have it.
type Stray struct {
	Offset, Length int64
	FileOffset     int64
}

// A Holder is a file with strays.
type Holder struct {
	File   fs.FileInfo
	Strays []Stray
}

// Holders lists the files in which [Searcher.Elsewhere] found something. A file
// that has several names may be listed more than once.
func (f *Found) Holders() ([]Holder, error) {
	byOrigin := map[*origin][]Stray{}
	for _, p := range f.pieces {
		if p.origin.searched {
			byOrigin[p.origin] = append(byOrigin[p.origin], Stray{Offset: p.offset, Length: p.length, FileOffset: p.fileOffset})
		}
	}
	var holders []Holder
	for from, strays := range byOrigin {
		info, err := from.stat(from.path)
		if err != nil {
			return nil, err
		}
		holders = append(holders, Holder{File: info, Strays: strays})
	}
	return holders, nil
}

// An Excerpt is a file in the directory that claims to hold a range of the block space.
type Excerpt struct {
	Path           string
	Offset, Length int64
}

// InExcerpts looks for what the damaged files lack at its very place in some excerpts.
// It believes only what has its hash.
func (s *Searcher) InExcerpts(ctx context.Context, excerpts []Excerpt) error {
	if len(excerpts) == 0 {
		return nil
	}
	var lacking []inputset.Extent
	for _, entry := range s.damaged {
		for part := range s.recognizable(&s.tree.Entries[entry]) {
			if !s.found.Has(part) {
				lacking = append(lacking, part)
			}
		}
	}
	slices.SortFunc(lacking, func(a, b inputset.Extent) int { return cmp.Compare(a.Offset, b.Offset) })
	defer s.found.tidy()
	for _, excerpt := range excerpts {
		from := sort.Search(len(lacking), func(i int) bool { return lacking[i].Offset >= excerpt.Offset })
		to := sort.Search(len(lacking), func(i int) bool { return lacking[i].Offset >= excerpt.Offset+excerpt.Length })
		if err := s.examineExcerpt(excerpt, lacking[from:max(from, to)]); err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

func (s *Searcher) examineExcerpt(excerpt Excerpt, parts []inputset.Extent) error {
	from := inDir(s.dir, excerpt.Path)
	file, err := from.open(from.path)
	if sector.IsDiskFailure(err) {
		s.sectors.Note(from.name, err)
		return nil
	}
	if err != nil {
		return err
	}
	defer file.Close()
	content := io.NewSectionReader(s.sectors.Strict(file), 0, excerpt.Length)
	for _, part := range parts {
		at := part.Offset - excerpt.Offset
		if data := s.read(content, at, part.Length); data != nil && s.tree.Matches(part, data, s.checks) {
			s.found.add(piece{offset: part.Offset, length: part.Length, origin: from, fileOffset: at})
		}
	}
	return nil
}
