package mcuboot

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var edKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

func begin(o Options, hash crypto.Hash) Draft {
	o.HeaderSize = HeaderSize
	return must(o.Begin(append(make([]byte, HeaderSize), "program"...), hash))
}

func signed(o Options, signer crypto.Signer) []byte {
	key := must(NewKey(signer.Public()))
	draft := begin(o, key.Type.Hashes()[0])
	return draft.Finish(must(draft.Sign(key, signer)))
}

func check(content []byte, key Key) error {
	image, err := Parse(bytes.NewReader(content))
	if err != nil {
		return err
	}
	return errors.Join(image.Check(), image.CheckSignature(key))
}

func TestEveryKeySignsAlikeEachTimeAndCoversEveryByte(t *testing.T) {
	t.Parallel()
	for _, signer := range []crypto.Signer{
		edKey, must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)),
		must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 3072)),
	} {
		key := must(NewKey(signer.Public()))
		options := Options{SecurityCounter: new(uint32(7)), FullKey: key.Type == RSA2048}
		content := signed(options, signer)
		if err := check(content, key); err != nil || !bytes.Equal(content, signed(options, signer)) {
			t.Errorf("%s: %v, or a second image differs", key.Type, err)
		}
		for i := range content {
			content[i] ^= 0x80
			if check(content, key) == nil {
				t.Errorf("%s: byte %d of %d may change", key.Type, i, len(content))
			}
			content[i] ^= 0x80
		}
	}
}

func TestOtherKeysAreRefused(t *testing.T) {
	t.Parallel()
	for _, public := range []crypto.PublicKey{must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader)).Public(), must(rsa.GenerateKey(rand.Reader, 1024)).Public(), nil} {
		if _, err := NewKey(public); !problem.Is(err, "bad-boot-key") {
			t.Errorf("%T gives %v", public, err)
		}
	}
}

// token answers as PKCS #11 does, with two bare numbers.
type token struct{ *ecdsa.PrivateKey }

func (k token) Sign(random io.Reader, digest []byte, _ crypto.SignerOpts) ([]byte, error) {
	r, s, err := ecdsa.Sign(random, k.PrivateKey, digest)
	return slices.Concat(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))), err
}

func TestBareNumbersBecomeDERAndCanBePadded(t *testing.T) {
	t.Parallel()
	signer := token{must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
	for range 16 {
		content := signed(Options{PadSignature: true}, signer)
		signature := must(Parse(bytes.NewReader(content))).Plain[2].Value
		if err := check(content, must(NewKey(signer.Public()))); err != nil || len(signature) != 72 || signature[0] != 0x30 {
			t.Fatalf("% X: %v", signature, err)
		}
	}
}

func TestAPureSignatureIsOfTheBytesThemselves(t *testing.T) {
	t.Parallel()
	key, draft := must(NewKey(edKey.Public())), begin(Options{}, crypto.SHA512)
	records := append(draft.Unsigned(), Record{signedPure, []byte{1}}, key.record(crypto.SHA512, false))
	for _, message := range [][]byte{draft.content, draft.Digest} {
		err := check(draft.Finish(append(records, Record{signedEd25519, ed25519.Sign(edKey, message)})), key)
		if (err == nil) != bytes.Equal(message, draft.content) {
			t.Errorf("a signature of % X gives %v", message, err)
		}
	}
}

func TestAnEncryptedImageIsNeitherGoodNorDamaged(t *testing.T) {
	t.Parallel()
	content := signed(Options{Flags: 0x04}, edKey)
	content[HeaderSize]++
	if err := must(Parse(bytes.NewReader(content))).Check(); !errors.Is(err, ErrEncrypted) {
		t.Errorf("got %v", err)
	}
}

// The figures follow from imgtool's _trailer_size and pad_to.
func TestTrailers(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		Options
		size   uint64
		flagAt int
		magic  string
	}{
		{Options{}, 432, 24, "\x77\xC2\x95"},
		{Options{Align: 8, MaxSectors: 10}, 288, 24, "\x77\xC2\x95"},
		{Options{Align: 16}, 6224, 32, "\x10\x00\x2D"},
		{Options{Align: 4, MaxAlign: 32}, 1696, 64, "\x20\x00\x2D"},
		{Options{Align: 8, OverwriteOnly: true}, 32, 0, "\x77\xC2\x95"},
	} {
		test.Confirm = true
		trailer := bytes.TrimLeft(test.Trailer(), "\x00")
		size, confirmed := ReadTrailer(trailer)
		if test.TrailerSize() != test.size || len(trailer) != max(test.flagAt, magicSize) || !bytes.HasPrefix(trailer[len(trailer)-magicSize:], []byte(test.magic)) ||
			size != uint64(len(trailer)) || confirmed != (test.flagAt > 0) {
			t.Errorf("%+v leaves %d bytes, and ends with % X", test.Options, test.TrailerSize(), trailer)
		}
	}
}

func FuzzParse(f *testing.F) {
	key := must(NewKey(edKey.Public()))
	options := Options{SecurityCounter: new(uint32(7)), Dependencies: []Dependency{{Image: 1}}, Custom: []Record{{FirstCustom, []byte("x")}}, FullKey: true, Flags: RAMLoad}
	seeds := [][]byte{signed(options, edKey), signed(Options{}, edKey)}
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		ReadTrailer(content)
		image, err := Parse(bytes.NewReader(content))
		image.Describe(func(string, string) {})
		if err != nil {
			return
		}
		if image.Size > int64(len(content)) || !bytes.Equal(encodeArea(plainMagic, image.Plain), content[image.HashedSize():image.Size]) {
			t.Fatalf("the records %v are not what the image holds", image.Plain)
		}
		isSeed := func(seed []byte) bool { return bytes.HasPrefix(seed, content[:image.HashedSize()]) }
		if check(content, key) == nil && !slices.ContainsFunc(seeds, isSeed) {
			t.Fatal("bytes that were never signed pass")
		}
	})
}
