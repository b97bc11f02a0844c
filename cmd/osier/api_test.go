package main

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/testing/apitest"
)

func TestAPI(t *testing.T) {
	lines := slices.Concat(apitest.Command(rootCommand()), apitest.Command(mountHelper()))
	for command, output := range map[string]reflect.Type{
		"check": reflect.TypeFor[checkResult](), "diff": reflect.TypeFor[[]diffRow](), "du": reflect.TypeFor[[]duRow](),
		"info": reflect.TypeFor[control.Info](), "snapshot list": reflect.TypeFor[[]snapshotRow](),
		"forks": reflect.TypeFor[[]forkRow](), "log": reflect.TypeFor[[]logRow](), "quota": reflect.TypeFor[quotaRow](),
		"snapshot auto": reflect.TypeFor[scheduleRow](), "du --exclusive": reflect.TypeFor[exclusiveReport](),
	} {
		lines = append(lines, apitest.JSON("osier "+command+" --json prints ", output)...)
	}
	all := strings.Join(lines, "\n")
	for _, line := range lines {
		if command, _, found := strings.Cut(line, " --json bool"); found && !strings.Contains(all, command+" --json prints ") {
			t.Errorf("add the type that %q prints with --json to this test", command)
		}
	}
	apitest.Match(t, "../../api/osier.txt", lines)
}
