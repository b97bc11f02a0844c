package control

// Info describes a running mount. "osier info --json" prints it, so scripts rely on its
// JSON names. docs/commands.md says what each field means.
type Info struct {
	PID           int      `json:"pid"`
	Store         string   `json:"store"`
	Mount         string   `json:"mount"`
	Log           string   `json:"log"`
	FormatVersion int      `json:"format_version"`
	Compression   string   `json:"compression"`
	ReadOnly      bool     `json:"read_only"`
	UsedBytes     int64    `json:"used_bytes"`
	FreeBytes     int64    `json:"free_bytes"`
	SizeBytes     int64    `json:"size_bytes"`
	CacheBytes    int64    `json:"cache_bytes"`
	CachedBytes   int64    `json:"cached_bytes"`
	BytesRead     int64    `json:"bytes_read"`
	BytesWritten  int64    `json:"bytes_written"`
	Features      []string `json:"features,omitempty"`
}

type infoResult struct {
	Info Info `json:",omitzero"`
}

var infoOp = declare("info", handleInfo, needs{
	paths: []pathNeed{{kind: enclosingDirectory, use: locates}},
})

// Describe returns the state of the volume that holds path.
func (c *Client) Describe(path string) (Info, error) {
	result, err := infoOp.call(c, onPaths(path), none{})
	return result.Info, err
}

func handleInfo(c *command, _ none) (infoResult, error) {
	usage, err := c.volume.Usage()
	info := c.server.info
	info.UsedBytes = usage.UsedBytes
	info.FreeBytes = usage.FreeBytes
	info.CachedBytes = usage.CachedBytes
	info.BytesRead = usage.BytesRead
	info.BytesWritten = usage.BytesWritten
	for _, feature := range c.volume.Features() {
		info.Features = append(info.Features, string(feature))
	}
	return infoResult{info}, err
}
