package packetio

// The types of packet that Par3 defines. They are arrays, and so cannot be Go constants: do not change them.
var (
	TypeCreator   = typeOf("PAR CRE")
	TypeComment   = typeOf("PAR COM")
	TypeStart     = typeOf("PAR STA")
	TypeData      = typeOf("PAR DAT")
	TypeExternal  = typeOf("PAR EXT")
	TypeCauchy    = typeOf("PAR CAU")
	TypeFFT       = typeOf("PAR FFT")
	TypeSparse    = typeOf("PAR SPA")
	TypeExplicit  = typeOf("PAR EXP")
	TypeFAT       = typeOf("PAR FAT")
	TypeRecovery  = typeOf("PAR REC")
	TypeFile      = typeOf("PAR FIL")
	TypeDirectory = typeOf("PAR DIR")
	TypeRoot      = typeOf("PAR ROO")
	TypeLink      = typeOf("PAR LNK")
	TypeUnix      = typeOf("PAR UNX")
	TypeGroup     = typeOf("PAR GRP")
)

// The types that par3cast adds, and that other programs pass over.
var (
	TypeAnnouncement = typeOf("P3C ANN")
	TypeManifest     = typeOf("P3C MAN")
	TypeHeartbeat    = typeOf("P3C HBT")
	TypeAnswer       = typeOf("P3C ANS")
	TypeReceipt      = typeOf("P3C RCP")
	TypeSignature    = typeOf("P3C SIG")
	TypeIndex        = typeOf("P3C IDX")
	TypeDraftFFT     = typeOf("P3C FFT")
	TypePath         = typeOf("P3C PTH")
	TypeMap          = typeOf("P3C MAP")
)

func typeOf(name string) Type { return Type([]byte(name + "\x00")) }
