package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/apitest"
)

func TestAPI(t *testing.T) { apitest.Match(t, "../../../api/osier-s3.txt", apitest.Command(command())) }
