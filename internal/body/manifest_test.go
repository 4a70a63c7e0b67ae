package body

import (
	"encoding/hex"
	"reflect"
	"testing"

	"github.com/par3cast/par3cast/packetio"
)

func TestManifestKeepsItsFormat(t *testing.T) {
	const golden = "01" + "0002000000000000" +
		"00" + "00000000000000000000000000000000" + "00000000" + "00000000" + "00" +
		"07" + "2e766f6c332b34" + "09000000000000000000000000000000" + "03000000" + "04000000" + "01"
	want := Manifest{Offset: 512, Files: []ListedFile{
		{},
		{Suffix: ".vol3+4", Matrix: packetio.Ref{9}, First: 3, Count: 4, HasManifest: true},
	}}
	encoded := want.Encode()
	if got := hex.EncodeToString(encoded); got != golden {
		t.Errorf("the body is %s", got)
	}
	got, err := ParseManifest(packetio.Standard.New(packetio.SetID{}, TypeManifest, encoded))
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("it reads as %+v, %v", got, err)
	}
	encoded[0]++
	if _, err := ParseManifest(packetio.Standard.New(packetio.SetID{}, TypeManifest, encoded)); err == nil {
		t.Error("a later version was accepted")
	}
}
