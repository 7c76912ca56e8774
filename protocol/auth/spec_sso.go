package auth

import (
	"encoding/json"
	"slices"
)

func (d *realmDraft) ssoRealm(at, uri string, byURI map[string]*realmDraft) *realmDraft {
	switch sso := byURI[uri]; {
	case uri == "":
	case d.IsSSORealm:
		d.fail(at, "an SSO realm cannot itself use SSO")
	case sso == nil:
		d.fail(at, "there is no realm %q", uri)
	case !sso.IsSSORealm:
		d.fail(at, "the realm %q does not have is_sso_realm set", uri)
	case d.SSORealmURI != "" && d.SSORealmURI != uri:
		d.fail(at, "expected the realm's own sso_realm_uri, %q", d.SSORealmURI)
	default:
		return sso
	}
	return nil
}

// shareCredentials moves the credentials of SSO users to their SSO realm.
func (d *realmDraft) shareCredentials(byURI map[string]*realmDraft) {
	d.ssoRealm("sso_realm_uri", d.SSORealmURI, byURI)
	for i := range d.Users {
		user, at := &d.Users[i], specIndex("users", i)
		sso := d.ssoRealm(at+".sso_realm_uri", user.SSORealmURI, byURI)
		if sso == nil || !user.declaresCredentials() {
			continue
		}
		if !sso.hasUser(user.Username) {
			sso.users[user.Username] = len(sso.Users)
			sso.Users = append(sso.Users, User{Username: user.Username, Meta: json.RawMessage("{}")})
		}
		switch shared := &sso.Users[sso.users[user.Username]]; {
		case !shared.declaresCredentials():
			shared.Password, shared.PasswordHash = user.Password, user.PasswordHash
			shared.PasswordOptions, shared.AuthorizedKeys = user.PasswordOptions, user.AuthorizedKeys
		case shared.Password != user.Password || shared.PasswordHash != user.PasswordHash || !slices.Equal(shared.AuthorizedKeys, user.AuthorizedKeys):
			d.fail(at, "the user %q already has other credentials in the SSO realm %q", user.Username, sso.URI)
		}
		user.Password, user.PasswordHash, user.PasswordOptions, user.AuthorizedKeys = "", "", PasswordOptions{}, nil
	}
}

func (d *realmDraft) checkSSOUsers(byURI map[string]*realmDraft) {
	for i, user := range d.Users {
		if sso := byURI[user.SSORealmURI]; sso != nil && !sso.hasUser(user.Username) {
			d.fail(specIndex("users", i)+".sso_realm_uri", "the SSO realm %q has no user %q", sso.URI, user.Username)
		}
	}
}

func (u *User) declaresCredentials() bool {
	return u.Password != "" || u.PasswordHash != "" || len(u.AuthorizedKeys) > 0
}
