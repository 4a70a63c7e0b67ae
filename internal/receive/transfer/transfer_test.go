package transfer

import (
	"bytes"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

var someSet = packetio.SetID{1}

func someClaim() Claim {
	a := body.Announcement{Run: 1, Label: "label", Blocks: 3}
	return Claim{Announcement: a, Packet: packetio.Standard.New(someSet, body.TypeAnnouncement, a.Encode())}
}

func TestNoStateIsSkippedAndNoneEndsTwice(t *testing.T) {
	end := func(t *Transfer) { _ = t.End(KeepNothing) }
	admit := func(t *Transfer) { t.Admit(NewCollection(Site{}, someClaim(), 0)) }
	finish := func(t *Transfer) { t.Finish(false) }
	for name, c := range map[string]struct {
		steps  []func(*Transfer)
		panics bool
	}{
		"a whole life":           {steps: []func(*Transfer){admit, finish, (*Transfer).Reopen, finish, end}},
		"a claim that ends":      {steps: []func(*Transfer){end}},
		"a claim that is whole":  {steps: []func(*Transfer){finish}, panics: true},
		"a second end":           {steps: []func(*Transfer){admit, end, end}, panics: true},
		"a place after its end":  {steps: []func(*Transfer){end, admit}, panics: true},
		"reopening a collection": {steps: []func(*Transfer){admit, (*Transfer).Reopen}, panics: true},
	} {
		func() {
			defer func() {
				if panicked := recover() != nil; panicked != c.panics {
					t.Errorf("%s: panicked is %v", name, panicked)
				}
			}()
			transfer := New(someClaim(), Hearing{}, Moment{})
			for _, step := range c.steps {
				step(transfer)
			}
		}()
	}
}

func someRecord() []byte {
	creator := packetio.Standard.New(someSet, body.TypeCreator, []byte("creator"))
	return record{claim: someClaim(), wasRefused: true, packets: []packetio.Packet{creator}}.encode()
}

func TestRecordIsReadBackOrRefused(t *testing.T) {
	r, err := parseRecord(someRecord(), someSet)
	if err != nil || !bytes.Equal(r.encode(), someRecord()) || r.claim.Label != "label" {
		t.Errorf("got %+v, %v", r, err)
	}
	if _, err := parseRecord(someRecord(), packetio.SetID{2}); err == nil {
		t.Error("it passed for that of another set")
	}
	later := someRecord()
	later[len(recordMagic)]++
	if _, err := parseRecord(later, someSet); err == nil || !strings.Contains(err.Error(), "later") {
		t.Errorf("a later version gave %v", err)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(someRecord())
	f.Fuzz(func(t *testing.T, content []byte) {
		r, err := parseRecord(content, someSet)
		if err != nil {
			return
		}
		again, err := parseRecord(r.encode(), someSet)
		if err != nil || again.claim.Announcement != r.claim.Announcement || len(again.packets) != len(r.packets) {
			t.Errorf("%+v came back as %+v, %v", r, again, err)
		}
	})
}
