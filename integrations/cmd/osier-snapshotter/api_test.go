package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/apitest"
)

func TestAPI(t *testing.T) {
	apitest.Match(t, "../../../api/osier-snapshotter.txt", apitest.Command(command()))
}
