package control

import "github.com/osierfs/osier/internal/vfs"

type duResult struct {
	Total vfs.Total `json:",omitzero"`
}

var duOp = declare("du", handleDu, needs{
	paths: []pathNeed{{kind: existingPath, use: locates}},
})

// Total returns the counts of the entries and the bytes beneath path.
func (c *Client) Total(path string) (vfs.Total, error) {
	result, err := duOp.call(c, onPaths(path), none{})
	return result.Total, err
}

func handleDu(c *command, _ none) (duResult, error) {
	h, err := c.open(0)
	if err != nil {
		return duResult{}, err
	}
	defer release(h)
	total, err := h.Total()
	return duResult{total}, err
}
