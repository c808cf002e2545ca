package main

import (
	"strings"
	"testing"
)

func TestReportShowsFailuresAndNamesSkips(t *testing.T) {
	const events = `
{"Action":"output","Package":"x/hex","Test":"TestGood","Output":"chatter\n"}
{"Action":"pass","Package":"x/hex","Test":"TestGood"}
{"Action":"output","Package":"x/hex","Test":"TestPeer","Output":"    peer_test.go:9: missing: srec_cat\n"}
{"Action":"skip","Package":"x/hex","Test":"TestPeer"}
{"Action":"pass","Package":"x/hex","Elapsed":1.25}
{"Action":"output","Package":"x/flash","Test":"TestBad","Output":"wrong byte\n"}
{"Action":"fail","Package":"x/flash","Test":"TestBad"}
{"Action":"output","Package":"x/flash","Test":"TestHung","Output":"panic: timed out\n"}
{"Action":"fail","Package":"x/flash"}
`
	const want = `ok   x/hex 1.2s
wrong byte
panic: timed out
skipped, missing: srec_cat
    hex.TestPeer
1 passed, 1 failed, 1 skipped
`
	var out strings.Builder
	got, err := report(strings.NewReader(events), &out)
	if err != nil || got != (totals{1, 1, 1}) || out.String() != want {
		t.Errorf("totals %v, error %v, output:\n%s", got, err, out.String())
	}
}
