package security

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"

	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

const (
	// keysBucket holds PEM keys under realm and a random name, so that nodes which
	// form a cluster keep all of theirs.
	keysBucket   = "signing_keys"
	keysPerRealm = 3
)

// knownKeys returns a realm's signing keys without reading the disk.
func (s *Service) knownKeys(realm string) []auth.SigningKey {
	g := s.guard(realm)
	if g == nil {
		return nil
	}
	if len(g.SigningKeys) > 0 {
		return g.SigningKeys
	}
	cached, _ := s.generatedKeys.Load(realm)
	keys, _ := cached.([]auth.SigningKey)
	return keys
}

// storedKeys returns a realm's signing keys, if it has any yet.
func (s *Service) storedKeys(realm string) ([]auth.SigningKey, error) {
	keys := s.knownKeys(realm)
	if keys != nil || s.guard(realm) == nil {
		return keys, nil
	}
	return s.readKeys(realm)
}

func (s *Service) readKeys(realm string) (keys []auth.SigningKey, err error) {
	s.readingKeys.Lock()
	defer s.readingKeys.Unlock()
	err = s.store.View(func(tx *store.Tx) error {
		for _, entry := range tx.Scan(keysBucket, storeKey(realm)) {
			key, err := auth.ParseSigningKey(auth.Secret(entry.Value))
			if err != nil {
				return fmt.Errorf("a stored signing key of realm %q %w", realm, err)
			}
			keys = append(keys, key)
		}
		return nil
	})
	if err != nil || keys == nil {
		return nil, err
	}
	s.generatedKeys.Store(realm, keys)
	return keys, nil
}

// signingKeys makes a realm's keys if it has none. The caller holds s.changing.
func (s *Service) signingKeys(realm string) ([]auth.SigningKey, error) {
	if keys, err := s.storedKeys(realm); keys != nil || err != nil {
		return keys, err
	}
	err := s.store.Update(func(tx *store.Tx) error {
		for i := tx.Count(keysBucket, storeKey(realm)); i < keysPerRealm; i++ {
			key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
			if err != nil {
				return err
			}
			der, err := x509.MarshalPKCS8PrivateKey(key)
			if err != nil {
				return err
			}
			text := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
			if err := tx.Put(keysBucket, storeKey(realm, rand.Text()), store.Entry{Value: text}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s.storedKeys(realm)
}

// storeKey joins parts so that a key starts with the key of its first parts, and
// with no other, whatever they hold.
func storeKey(parts ...string) string {
	var key []byte
	for _, part := range parts {
		key = fmt.Appendf(key, "%d:%s,", len(part), part)
	}
	return string(key)
}
