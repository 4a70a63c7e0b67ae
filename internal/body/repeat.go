package body

import "time"

// A Repeat says that a transfer belongs to a series whose transfers come again and again, in any
// order. So none is ever missed, and a receiver passes over those that it has. The zero value is
// for any other.
type Repeat struct {
	Kind RepeatKind
	// Again is about how long it takes until this one comes again, or zero if it may not.
	Again time.Duration

	// Issued, in a catalogue, is when its files were known to be the folder's, in Unix milliseconds.
	Issued uint64

	// Image is the ID of an image. The transfer has some of the extents from First up to End, or
	// if End is zero, their list.
	Image, First, End uint64
}

// A RepeatKind is what such a series is for.
type RepeatKind uint64

// The kinds.
const (
	NoRepeat RepeatKind = iota
	Catalogue
	Image
)

// IsList reports whether the transfer is the list of an image.
func (r Repeat) IsList() bool { return r.Kind == Image && r.End == 0 }

// The tags of a repeat.
const (
	tagRepeat = 32 | mustUnderstand
	tagAgain  = 33 // milliseconds
	tagIssued = 34
	tagImage  = 35
	tagFirst  = 36
	tagEnd    = 37
)

// A wireRepeat is a Repeat as numbers.
type wireRepeat struct {
	Repeat
	again uint64
}

func (w *wireRepeat) numbers() []numberField {
	return []numberField{
		{tagRepeat, (*uint64)(&w.Kind)}, {tagAgain, &w.again}, {tagIssued, &w.Issued},
		{tagImage, &w.Image}, {tagFirst, &w.First}, {tagEnd, &w.End},
	}
}

// presentNumbers returns the fields that are not zero. They stay the same throughout a transfer.
func (r Repeat) presentNumbers() (fields []numberField) {
	w := &wireRepeat{Repeat: r, again: milliseconds(r.Again)}
	for _, f := range w.numbers() {
		if *f.value != 0 {
			fields = append(fields, f)
		}
	}
	return fields
}

func (w *wireRepeat) repeat() Repeat {
	if w.Kind == NoRepeat {
		return Repeat{}
	}
	r := w.Repeat
	r.Again = duration(w.again)
	return r
}
