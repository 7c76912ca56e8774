package auth

import (
	"crypto/ed25519"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func value[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// The values are the WAMP specification's. With a channel id, the client signs it
// XORed with the challenge.
func TestCryptosignVectors(t *testing.T) {
	for i, v := range []struct{ seed, challenge, channel, signature string }{
		{
			"4d57d97a68f555696620a6d849c0ce582568518d729eb753dc7c732de2804510", "ffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff",
			"",
			"b32675b221f08593213737bef8240e7c15228b07028e19595294678c90d11c0cae80a357331bfc5cc9fb71081464e6e75013517c2cf067ad566a6b7b728e5d03ffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff",
		},
		{
			"d511fe78e23934b3dadb52fcd022974b80bd92bccc7c5cf404e46cc0a8a2f5cd", "b26c1f87c13fc1da14997f1b5a71995dff8fbe0a62fae8473c7bdbd05bfb607d",
			"",
			"d4209ad10d5aff6bfbc009d7e924795de138a63515efc7afc6b01b7fe5201372190374886a70207b042294af5bd64ce725cd8dceb344e6d11c09d1aaaf4d660fb26c1f87c13fc1da14997f1b5a71995dff8fbe0a62fae8473c7bdbd05bfb607d",
		},
		{
			"6e1fde9cf9e2359a87420b65a87dc0c66136e66945196ba2475990d8a0c3a25b", "b05e6b8ad4d69abf74aa3be3c0ee40ae07d66e1895b9ab09285a2f1192d562d2",
			"",
			"7beb282184baadd08f166f16dd683b39cab53816ed81e6955def951cb2ddad1ec184e206746fd82bda075af03711d3d5658fc84a76196b0fa8d1ebc92ef9f30bb05e6b8ad4d69abf74aa3be3c0ee40ae07d66e1895b9ab09285a2f1192d562d2",
		},
		{
			"4d57d97a68f555696620a6d849c0ce582568518d729eb753dc7c732de2804510", "ffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff",
			"62e935ae755f3d48f80d4d59f6121358c435722a67e859cc0caa8b539027f2ff",
			"9b6f41540c9b95b4b7b281c3042fa9c54cef43c842d62ea3fd6030fcb66e70b3e80d49d44c29d1635da9348d02ec93f3ed1ef227dfb59a07b580095c2b82f80f9d16ca518aa0c2b707f2b2a609edeca73bca8dd59817a633f35574ac6fd80d00",
		},
		{
			"d511fe78e23934b3dadb52fcd022974b80bd92bccc7c5cf404e46cc0a8a2f5cd", "b26c1f87c13fc1da14997f1b5a71995dff8fbe0a62fae8473c7bdbd05bfb607d",
			"62e935ae755f3d48f80d4d59f6121358c435722a67e859cc0caa8b539027f2ff",
			"305aaa3ac25e98f651427688b3fc43fe7d8a68a7ec1d7d61c61517c519bd4a427c3015599d83ca28b4c652333920223844ef0725eb5dc2febfd6af7677b73f01d0852a29b460fc92ec943242ac638a053bbacc200512b18b30d15083cbdc9282",
		},
		{
			"6e1fde9cf9e2359a87420b65a87dc0c66136e66945196ba2475990d8a0c3a25b", "b05e6b8ad4d69abf74aa3be3c0ee40ae07d66e1895b9ab09285a2f1192d562d2",
			"62e935ae755f3d48f80d4d59f6121358c435722a67e859cc0caa8b539027f2ff",
			"ee3c7644fd8070532bc1fde3d70d742267da545d8c8f03e63bda63f1ad4214f4d2c4bfdb4eb9526def42deeb7e31602a6ff99eba893e0a4ad4d45892ca75e608d2b75e24a189a7f78ca776ba36fc53f6c3e31c32f251f2c524f0a44202f2902d",
		},
	} {
		key := hex.EncodeToString(ed25519.NewKeyFromSeed(value(hex.DecodeString(v.seed))).Public().(ed25519.PublicKey))
		c := CryptosignChallenge(value(hex.DecodeString(v.challenge)))
		subtle.XORBytes(c[:], c[:], value(hex.DecodeString(v.channel)))
		if !c.Verify(key, v.signature) || !c.Verify(key, v.signature[:128]) {
			t.Errorf("vector %d is refused", i)
		}
		other := c
		other[0]++
		if other.Verify(key, v.signature) || other.Verify(key, v.signature[:128]) || c.Verify(key, v.signature[:126]) ||
			c.Verify(key, v.signature+"00") || c.Verify(key[2:], v.signature) || c.Verify(v.seed, v.signature) {
			t.Errorf("vector %d is accepted after a change", i)
		}
	}
}

func pencil() *PasswordHash {
	return value(HashPassword("pencil", Salting{[16]byte(value(base64.StdEncoding.DecodeString("W22ZaJ0SNY7soEsUEjb6gQ=="))), 4096}))
}

// The exchange is the example of RFC 7677.
func TestSCRAMVector(t *testing.T) {
	const clientNonce, proof = "rOprNGfwEbeRWgbNEkqO", "dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ="
	const nonce = clientNonce + "%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0"
	hash := value(ParsePasswordHash(pencil().Text()))
	c := SCRAMChallenge{hash.Salting, nonce, scramAuthMessage("user", clientNonce, nonce, hash.Salting)}
	verifier, ok := c.Verify(hash, &wamp.Authenticate{Signature: proof, Extra: wamp.Dict{"nonce": nonce}})
	if !ok || verifier != "v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=" {
		t.Errorf("got %q, %v", verifier, ok)
	}
	for _, wrong := range []*wamp.Authenticate{
		{Signature: proof, Extra: wamp.Dict{"nonce": clientNonce}},
		{Signature: proof, Extra: wamp.Dict{"nonce": nonce, "channel_binding": "tls-unique"}},
		{Signature: "e" + proof[1:], Extra: wamp.Dict{"nonce": nonce}},
		{Signature: proof[4:], Extra: wamp.Dict{"nonce": nonce}},
		{},
	} {
		if _, ok := c.Verify(hash, wrong); ok {
			t.Errorf("accepted %v", wrong)
		}
	}
	for _, extra := range []wamp.Dict{nil, {"nonce": 7}, {"nonce": "a,b"}, {"nonce": "abc", "channel_binding": "tls-unique"}} {
		if _, err := NewSCRAMChallenge("user", extra, hash.Salting, Nonce{}); err == nil {
			t.Errorf("accepted authextra %v", extra)
		}
	}
}

// Python's hashlib and hmac give this signature.
func TestCRAVector(t *testing.T) {
	const signature = "i1M6DrCRusOdV4rPku+gIjitjgkSNapOE2t93dZrlLU="
	if hash := pencil(); !CRAChallenge("{}").Verify(hash, signature) || CRAChallenge("[]").Verify(hash, signature) || CRAChallenge("{}").Verify(hash, "") {
		t.Error("the signature is misjudged")
	}
}

func TestPasswordHashText(t *testing.T) {
	text := pencil().Text().Reveal()
	hash := value(ParsePasswordHash(Secret(" " + text + "\n")))
	if !hash.Matches("pencil") || hash.Matches("Pencil") || hash.Matches(Secret(text)) {
		t.Error("the password is misjudged")
	}
	if shown := fmt.Sprintf("%v %+v", hash, hash); shown != "[redacted] [redacted]" {
		t.Errorf("the hash prints as %s", shown)
	}
	for bad, want := range map[string]string{
		"pencil":                                  "is not a hash",
		strings.Replace(text, ":v1:", ":v2:", 1):  "version",
		strings.Replace(text, ":4096:", ":1:", 1): "iterations",
		text[:len(text)-2]:                        "damaged",
		text[:strings.LastIndex(text, ":")]:       "damaged",
	} {
		if _, err := ParsePasswordHash(Secret(bad)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), bad) {
			t.Errorf("%s: got %v, want %q", bad, err, want)
		}
	}
}

func FuzzParsePasswordHash(f *testing.F) {
	f.Add(pencil().Text().Reveal())
	f.Fuzz(func(t *testing.T, text string) {
		if hash, err := ParsePasswordHash(Secret(text)); err == nil {
			if again, err := ParsePasswordHash(hash.Text()); err != nil || again.Text() != hash.Text() {
				t.Errorf("%q does not survive being written: %v", text, err)
			}
		}
	})
}
