package rsp

import (
	"bytes"
	"slices"
	"testing"
)

func events(decoder *Decoder, stream []byte) (found []Event) {
	for _, b := range stream {
		if event := decoder.Feed(b); event != Nothing {
			found = append(found, event)
		}
	}
	return found
}

func TestDecoder(t *testing.T) {
	for stream, want := range map[string][]Event{
		"+$OK#9a":            {Ack, Packet},
		"noise-$#00":         {Nak, Packet},
		"$OK#9b$OK#zz":       {Damaged, Damaged},
		"$cut short$+-#58":   {TooLong, Packet},
		"$123456789#00$#00+": {TooLong, Packet, Ack},
	} {
		if got := events(&Decoder{Limit: 8}, []byte(stream)); !slices.Equal(got, want) {
			t.Errorf("%q gives %v, want %v", stream, got, want)
		}
	}
}

func TestExpand(t *testing.T) {
	if got, err := Expand([]byte("0* 1"), 5); err != nil || string(got) != "00001" {
		t.Errorf("got %q, %v", got, err)
	}
	for _, body := range []string{"* ", "0*", "0*\x01", "0*~"} {
		if got, err := Expand([]byte(body), 5); err == nil {
			t.Errorf("%q gives %q", body, got)
		}
	}
}

func FuzzFraming(f *testing.F) {
	f.Add([]byte("+$0*~}#$OK#9a"))
	f.Fuzz(func(t *testing.T, data []byte) {
		const limit = 64
		decoder := &Decoder{Limit: limit}
		events(decoder, data)
		if plain, _ := Expand(data, limit); len(decoder.Body) > limit || len(plain) > limit {
			t.Fatal("the limit was passed")
		}
		_, _ = Unescape(data)

		// Whatever came before, any data makes one packet and comes back as it was.
		var body []byte
		for _, b := range data {
			body = AppendEscaped(body, b)
		}
		decoder.Limit = len(body)
		found := events(decoder, Frame(body))
		if back, err := Unescape(decoder.Body); !slices.Equal(found, []Event{Packet}) || err != nil || !bytes.Equal(back, data) {
			t.Fatalf("got %v, %q, %v", found, back, err)
		}
	})
}
