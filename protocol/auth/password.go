package auth

import (
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// The bounds of a password's PBKDF2 iteration count.
const (
	MinIterations = 4096
	MaxIterations = 65536
)

const (
	hashScheme  = "pbkdf2-sha256"
	hashVersion = "v1"
	keyLength   = sha256.Size
)

// Salting is the public part of a password's derivation.
type Salting struct {
	Salt       [16]byte
	Iterations int
}

func (s Salting) saltText() string { return base64.StdEncoding.EncodeToString(s.Salt[:]) }

func (s Salting) derive(password Secret, salt []byte) ([]byte, error) {
	return pbkdf2.Key(sha256.New, password.Reveal(), salt, s.Iterations, keyLength)
}

// PasswordHash checks logins by password, wampcra and wamp-scram. It is enough to
// answer a wampcra challenge with, so it is a secret too.
type PasswordHash struct {
	Salting
	// The two protocols feed the salt to PBKDF2 differently, so neither one's
	// key reveals the other's.
	craKey, storedKey, serverKey []byte
}

// HashPassword derives both protocols' keys, which is slow on purpose.
func HashPassword(password Secret, salting Salting) (*PasswordHash, error) {
	if salting.Iterations < MinIterations || salting.Iterations > MaxIterations {
		return nil, fmt.Errorf("iterations must be from %d to %d", MinIterations, MaxIterations)
	}
	craKey, craErr := salting.derive(password, []byte(salting.saltText()))
	salted, scramErr := salting.derive(password, salting.Salt[:])
	if err := errors.Join(craErr, scramErr); err != nil {
		return nil, err
	}
	storedKey := sha256.Sum256(mac(salted, "Client Key"))
	return &PasswordHash{salting, craKey, storedKey[:], mac(salted, "Server Key")}, nil
}

// Matches reports whether the hash was made from password. It is slow on purpose.
func (h *PasswordHash) Matches(password Secret) bool {
	key, err := h.derive(password, []byte(h.saltText()))
	return err == nil && hmac.Equal(key, h.craKey)
}

// Text is the form that a user's password_hash takes:
// pbkdf2-sha256:v1:<iterations>:<salt>:<CRA key>:<SCRAM stored key>:<SCRAM server key>.
func (h *PasswordHash) Text() Secret {
	fields := []string{hashScheme, hashVersion, strconv.Itoa(h.Iterations)}
	for _, field := range [][]byte{h.Salt[:], h.craKey, h.storedKey, h.serverKey} {
		fields = append(fields, base64.RawURLEncoding.EncodeToString(field))
	}
	return Secret(strings.Join(fields, ":"))
}

// String keeps the keys out of logs.
func (h *PasswordHash) String() string { return h.Text().String() }

// ParsePasswordHash is the inverse of [PasswordHash.Text]. Its errors never quote
// the text, which may be a password in the wrong field.
func ParsePasswordHash(text Secret) (*PasswordHash, error) {
	fields := strings.Split(strings.TrimSpace(text.Reveal()), ":")
	if len(fields) < 2 || fields[0] != hashScheme {
		return nil, errors.New(`is not a hash made by "patchbay hash-password"`)
	}
	if fields[1] != hashVersion {
		return nil, fmt.Errorf("has a version that this Patchbay does not know; it reads %s", hashVersion)
	}
	damaged := errors.New(`is cut short or damaged; make it again with "patchbay hash-password"`)
	if len(fields) != 7 {
		return nil, damaged
	}
	h := &PasswordHash{}
	var err error
	if h.Iterations, err = strconv.Atoi(fields[2]); err != nil || h.Iterations < MinIterations || h.Iterations > MaxIterations {
		return nil, fmt.Errorf("must have from %d to %d iterations", MinIterations, MaxIterations)
	}
	var parts [4][]byte
	for i, size := range [...]int{len(h.Salt), keyLength, keyLength, keyLength} {
		if parts[i], err = base64.RawURLEncoding.DecodeString(fields[3+i]); err != nil || len(parts[i]) != size {
			return nil, damaged
		}
	}
	h.Salt, h.craKey, h.storedKey, h.serverKey = [16]byte(parts[0]), parts[1], parts[2], parts[3]
	return h, nil
}

func mac(key []byte, message string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(message))
	return h.Sum(nil)
}
