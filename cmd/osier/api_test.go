package main

import (
	"reflect"
	"slices"
	"testing"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/testing/apitest"
)

func TestAPI(t *testing.T) {
	lines := slices.Concat(apitest.Command(rootCommand()), apitest.Command(mountHelper()))
	for command, output := range map[string]reflect.Type{
		"check": reflect.TypeFor[checkResult](), "diff": reflect.TypeFor[[]diffRow](), "du": reflect.TypeFor[[]duRow](),
		"info": reflect.TypeFor[control.Info](), "snapshot list": reflect.TypeFor[[]snapshotRow](),
	} {
		lines = append(lines, apitest.JSON("osier "+command+" --json prints ", output)...)
	}
	apitest.Match(t, "../../api/osier.txt", lines)
}
