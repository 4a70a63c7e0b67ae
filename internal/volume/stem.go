package volume

import (
	"fmt"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/packetio"
)

// A layout gives the names of one save's files.
type layout struct {
	stem string
	// The rows in the recovery volume and in the data volume. With 0 there is none.
	recoveryRows, dataRows int
}

func (l layout) recoveryName() string { return Split(l.stem, "vol", l.recoveryRows, 1)[0].Name }
func (l layout) dataName() string     { return Split(l.stem, "part", l.dataRows, 1)[0].Name }

// names lists the index file first.
func (l layout) names() []string {
	names := []string{IndexName(l.stem)}
	if l.recoveryRows > 0 {
		names = append(names, l.recoveryName())
	}
	if l.dataRows > 0 {
		names = append(names, l.dataName())
	}
	return names
}

// An action is what a save does about a stem.
type action int

const (
	passOver action = iota // it belongs to another set
	decline                // write nothing at all
	create                 // it is free
	refresh                // write the same files again
	replace                // write, and remove what else has the stem
)

func (s *Set) layoutAt(stem string) layout {
	l := layout{stem: stem, recoveryRows: s.Blocks.RowsHeld()}
	if s.Data || !s.complete() {
		l.dataRows = s.Blocks.Inputs()
	}
	return l
}

// firstNumber is that of a label's second save.
const firstNumber = 2

// numberedStem is not "LABEL.2": the reference client would take its files for those of LABEL.
func numberedStem(base string, n int) string { return fmt.Sprintf("%s-%d", base, n) }

// chooseStem looks at few files, however many saves there are. The stem of an
// unfinished save of this set may be given; otherwise it is empty.
func (s *Set) chooseStem(dir safefs.Dir, existing place.Policy, unfinished string) (string, action, error) {
	base := stemOf(s.Label, s.Catalog.ID.String())
	act, err := s.judge(dir, base, existing)
	if err != nil || act != passOver {
		return base, act, err
	}
	if unfinished != "" {
		act, err := s.judge(dir, unfinished, place.Keep)
		if err != nil || act != passOver {
			return unfinished, act, err
		}
	}

	free, earlier, err := safefs.FindNumber(firstNumber, func(n int) (bool, error) {
		occupant, err := s.occupant(dir, numberedStem(base, n))
		return occupant != "", err
	})
	if err != nil {
		return "", decline, err
	}
	for _, n := range earlier {
		stem := numberedStem(base, n)
		act, err := s.judge(dir, stem, place.Keep)
		if err != nil || act != passOver && act != create {
			return stem, act, err
		}
	}
	return numberedStem(base, free), create, nil
}

// judge applies the policy to what has a stem now.
func (s *Set) judge(dir safefs.Dir, stem string, existing place.Policy) (action, error) {
	occupant, err := s.occupant(dir, stem)
	if err != nil || occupant == "" {
		return create, err
	}
	set, complete := inspect(dir, occupant)
	ours := set == s.Catalog.ID
	switch {
	case ours && !complete:
		return replace, nil
	case ours && s.complete():
		return refresh, nil
	case ours || existing == place.Skip:
		return decline, nil
	case existing == place.Replace && s.complete():
		return replace, nil
	}
	return passOver, nil
}

// occupant returns the first of the save's names under a stem that is taken, if any is.
func (s *Set) occupant(dir safefs.Dir, stem string) (string, error) {
	for _, name := range s.layoutAt(stem).names() {
		if taken, err := dir.Has(name); taken || err != nil {
			return name, err
		}
	}
	return "", nil
}

// inspect tells from its first packet which set a file holds, and whether that
// was saved complete.
func inspect(dir safefs.Dir, name string) (set packetio.SetID, complete bool) {
	f, err := dir.Open(name)
	if err != nil {
		return set, true
	}
	defer f.Close()
	s := packetio.NewScanner(f)
	s.Scan()
	return s.Packet().Set(), s.Packet().Type() != body.TypeAnnouncement
}

// filesOf lists the directory for the files of a save whose layout is not known.
func filesOf(dir safefs.Dir, stem string) ([]string, error) {
	names, err := dir.NamesWithPrefix(stem + ".")
	return slices.DeleteFunc(names, func(name string) bool {
		if other, ok := Stem(name); !ok || other != stem {
			return true
		}
		info, err := dir.Lstat(name)
		return err != nil || info.IsDir()
	}), err
}
