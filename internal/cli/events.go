package cli

// These are the lines of --json. Scripts rely on every name, and on the order of the
// fields. The console puts "event" before them and "time" after them.

type planEvent struct {
	To             string  `json:"to,omitempty"`
	Interface      string  `json:"interface,omitempty"`
	Name           string  `json:"name"`
	Bytes          int64   `json:"bytes"`
	Files          int64   `json:"files"`
	BlockSize      int     `json:"block_size"`
	Blocks         int64   `json:"blocks"`
	RecoveryBlocks int64   `json:"recovery_blocks"`
	Datagrams      int64   `json:"datagrams"`
	WireBytes      int64   `json:"wire_bytes"`
	Seconds        float64 `json:"seconds"`
	SurvivesLoss   float64 `json:"survives_loss"`
	SurvivesOutage float64 `json:"survives_outage_seconds"`
	Rounds         int     `json:"rounds"`
	FindsRate      bool    `json:"finds_rate,omitempty"`
	Bundle         bool    `json:"bundle,omitempty"`
	Version        string  `json:"version,omitempty"`
	Since          string  `json:"since,omitempty"`
	Deleted        int64   `json:"deleted,omitempty"`
	Image          bool    `json:"image,omitempty"`
	Feed           bool    `json:"feed,omitempty"`
}

type sentEvent struct {
	Set       string  `json:"set"`
	Datagrams int64   `json:"datagrams"`
	WireBytes int64   `json:"wire_bytes"`
	Seconds   float64 `json:"seconds"`
	To        string  `json:"to"`
	Confirmed int     `json:"confirmed"`
	Receivers []peer  `json:"receivers,omitempty"`
	Rate      int64   `json:"rate,omitempty"`
}

type sentFileEvent struct {
	Set   string `json:"set"`
	Path  string `json:"path"`
	Bytes int64  `json:"bytes"`
	Hash  string `json:"hash,omitempty"`
	To    string `json:"to"`
}

type receiverEvent struct {
	Address  string  `json:"address"`
	State    string  `json:"state"`
	Done     float64 `json:"done"`
	Loss     float64 `json:"loss"`
	SetsPace bool    `json:"sets_pace,omitempty"`
	Rate     int64   `json:"rate,omitempty"`
	Reason   string  `json:"reason,omitempty"`
	Place    string  `json:"place"`
	Set      string  `json:"set"`
	To       string  `json:"to"`
}

type peer struct {
	Address   string `json:"address"`
	Confirmed bool   `json:"confirmed"`
	Refusal   string `json:"refusal,omitempty"`
}

type keyEvent struct {
	Key     string `json:"key"`
	Private string `json:"private"`
	Public  string `json:"public"`
}

type listeningEvent struct {
	URL       string `json:"url"`
	Interface string `json:"interface,omitempty"`
	Key       string `json:"key,omitempty"`
	Metrics   string `json:"metrics,omitempty"`
}

type savedEvent struct {
	Set  string `json:"set"`
	Path string `json:"path"`
}

type fileEvent struct {
	Set    string `json:"set"`
	Path   string `json:"path"`
	Bytes  int64  `json:"bytes"`
	Hash   string `json:"hash,omitempty"`
	Signer string `json:"signer,omitempty"`
}

type mirroredEvent struct {
	Set     string `json:"set"`
	Name    string `json:"name"`
	Version string `json:"version"`
	Written int64  `json:"written"`
	Deleted int64  `json:"deleted"`
}

type behindEvent struct {
	Set     string `json:"set"`
	Name    string `json:"name"`
	Version string `json:"version"`
	Message string `json:"message"`
}

type losses struct {
	Datagrams  int64 `json:"datagrams"`
	LinkLosses int64 `json:"link_losses"`
	LocalDrops int64 `json:"local_drops"`
}

type completeEvent struct {
	Set            string  `json:"set"`
	Name           string  `json:"name"`
	Files          int64   `json:"files"`
	Bytes          int64   `json:"bytes"`
	Blocks         int64   `json:"blocks"`
	BlocksRepaired int64   `json:"blocks_repaired"`
	Margin         float64 `json:"margin"`
	losses
	Hash     string `json:"hash,omitempty"`
	Signer   string `json:"signer,omitempty"`
	Feed     bool   `json:"feed,omitempty"`
	Messages int64  `json:"messages,omitempty"`
}

type incompleteEvent struct {
	Set           string   `json:"set"`
	Name          string   `json:"name"`
	Blocks        int64    `json:"blocks"`
	BlocksMissing int64    `json:"blocks_missing"`
	TopUp         float64  `json:"top_up"`
	Creator       string   `json:"creator"`
	IndexMissing  bool     `json:"index_missing"`
	WrongRecovery bool     `json:"wrong_recovery,omitempty"`
	Missing       []string `json:"missing,omitempty"`
	Ticket        string   `json:"ticket"`
	CutOff        string   `json:"cut_off,omitempty"`
	Bytes         int64    `json:"bytes,omitempty"`
	losses
	Outage   float64 `json:"outage_seconds"`
	Behind   bool    `json:"behind,omitempty"`
	Image    bool    `json:"image,omitempty"`
	Feed     bool    `json:"feed,omitempty"`
	Messages int64   `json:"messages,omitempty"`
}

type droppedEvent struct {
	To       string `json:"to,omitempty"`
	Messages int64  `json:"messages"`
	Reason   string `json:"reason"`
	Message  string `json:"message"`
}

type missedEvent struct {
	Name         string   `json:"name"`
	Transfers    int64    `json:"transfers"`
	Message      string   `json:"message"`
	Files        []string `json:"files,omitempty"`
	FileCount    int64    `json:"file_count,omitempty"`
	FilesPartial bool     `json:"files_partial,omitempty"`
	Messages     int64    `json:"messages,omitempty"`
}

type simulatedEvent struct {
	Trials    int64   `json:"trials"`
	Succeeded int64   `json:"succeeded"`
	WireBytes int64   `json:"wire_bytes"`
	Loss      float64 `json:"loss"`
	Outage    float64 `json:"outage_seconds"`
}

type createdEvent struct {
	Set            string   `json:"set"`
	Files          int64    `json:"files"`
	Bytes          int64    `json:"bytes"`
	BlockSize      int      `json:"block_size"`
	Blocks         int64    `json:"blocks"`
	RecoveryBlocks int64    `json:"recovery_blocks"`
	Written        []string `json:"written"`
	WrittenBytes   int64    `json:"written_bytes"`
}

type damagedEvent struct {
	Set     string   `json:"set"`
	Name    string   `json:"name"`
	Damaged []string `json:"damaged"`
}

type setEvent struct {
	Set       string           `json:"set"`
	Parent    string           `json:"parent,omitempty"`
	Format    string           `json:"format"`
	Creator   string           `json:"creator"`
	Comment   string           `json:"comment,omitempty"`
	BlockSize int64            `json:"block_size"`
	Blocks    int64            `json:"blocks"`
	Packets   map[string]int64 `json:"packets"`
}

type entryEvent struct {
	Set      string `json:"set"`
	Path     string `json:"path"`
	Type     string `json:"type"`
	Bytes    int64  `json:"bytes"`
	Mode     string `json:"mode"`
	Modified string `json:"modified,omitempty"`
	Target   string `json:"target,omitempty"`
}

// A messageEvent is a refusal, a warning, an error or news of the link.
type messageEvent struct {
	kind    string
	Set     string   `json:"set,omitempty"`
	Message string   `json:"message"`
	Hints   []string `json:"hints,omitempty"`
}

func (planEvent) Kind() string       { return "plan" }
func (sentEvent) Kind() string       { return "sent" }
func (sentFileEvent) Kind() string   { return "sent_file" }
func (receiverEvent) Kind() string   { return "receiver" }
func (keyEvent) Kind() string        { return "key" }
func (listeningEvent) Kind() string  { return "listening" }
func (savedEvent) Kind() string      { return "saved" }
func (fileEvent) Kind() string       { return "file" }
func (mirroredEvent) Kind() string   { return "mirrored" }
func (behindEvent) Kind() string     { return "behind" }
func (completeEvent) Kind() string   { return "complete" }
func (incompleteEvent) Kind() string { return "incomplete" }
func (missedEvent) Kind() string     { return "missed" }
func (droppedEvent) Kind() string    { return "dropped" }
func (simulatedEvent) Kind() string  { return "simulated" }
func (createdEvent) Kind() string    { return "created" }
func (damagedEvent) Kind() string    { return "damaged" }
func (setEvent) Kind() string        { return "set" }
func (entryEvent) Kind() string      { return "entry" }
func (e messageEvent) Kind() string  { return e.kind }
