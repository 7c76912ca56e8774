// Every client logs in by each method it can, and is refused with the wrong credential.

import assert from "node:assert/strict";
import { createHash, createHmac, pbkdf2Sync, randomBytes } from "node:crypto";

import autobahn from "autobahn";
import * as wampyCryptosign from "wampy/cryptosign.js";
import * as wampyCRA from "wampy/wampcra.js";

import { check, settings } from "./checks.mjs";
import { clients } from "./peers.mjs";

const { realm, user, password, seed, publicKey } = settings;
const hmac = (key, text) => createHmac("sha256", key).update(text).digest();

// autobahn-js derives keys in pure JavaScript, slowly, and the salt does not change.
const derived = new Map();
function autobahnKey(secret, { salt, iterations, keylen }) {
  const name = [secret, salt, iterations].join();
  if (!derived.has(name)) derived.set(name, autobahn.auth_cra.derive_key(secret, salt, iterations, keylen));
  return derived.get(name);
}

const signers = {
  autobahn: {
    wampcra: (secret) => (_, extra) => autobahn.auth_cra.sign(autobahnKey(secret, extra), extra.challenge),
    cryptosign: (secret) => (_, extra) =>
      autobahn.auth_cryptosign.sign_challenge(autobahn.nacl.sign.keyPair.fromSeed(Buffer.from(secret, "hex")), extra),
  },
  wampy: { wampcra: wampyCRA.sign, cryptosign: wampyCryptosign.sign },
};

// Neither library has SCRAM built in, but autobahn-js lets a program supply the proof.
function scram(secret) {
  const clientNonce = randomBytes(16).toString("base64"), exchange = {};
  const answer = (_, { nonce, salt, iterations }) => {
    const salted = pbkdf2Sync(secret, Buffer.from(salt, "base64"), iterations, 32, "sha256");
    const signed = `n=${user},r=${clientNonce},r=${nonce},s=${salt},i=${iterations},c=biws,r=${nonce}`;
    const clientKey = hmac(salted, "Client Key");
    const signature = hmac(createHash("sha256").update(clientKey).digest(), signed);
    exchange.verifier = "v=" + hmac(hmac(salted, "Server Key"), signed).toString("base64");
    return [clientKey.map((byte, i) => byte ^ signature[i]).toString("base64"), { nonce }];
  };
  return { exchange, login: { authextra: { nonce: clientNonce }, answer } };
}

const join = (client, method, login) => client.join({ realm, authid: user, authmethods: [method], ...login });
const refused = (joining) => assert.rejects(joining, { uri: "wamp.error.authentication_failed" });

async function expectMember(joining, method) {
  const peer = await joining;
  const { authid, authrole, authmethod } = peer.welcome;
  assert.deepEqual({ authid, authrole, authmethod }, { authid: user, authrole: "staff", authmethod: method });
  await peer.publish("com.example.staff.news", {});
  await assert.rejects(peer.publish("com.example.board.news", {}), { uri: "wamp.error.not_authorized" });
  await peer.leave();
  return peer.welcome;
}

const methods = {
  async anonymous(client) {
    const peer = await client.join({ realm });
    assert.equal(peer.welcome.authrole, "anonymous");
    await peer.publish("com.example.public.news", {});
    await assert.rejects(peer.publish("com.example.staff.news", {}), { uri: "wamp.error.not_authorized" });
    await peer.leave();
  },

  async trust(client) {
    await expectMember(join(client, "trust", { answer: assert.fail }), "trust");
  },

  async password(client) {
    await expectMember(join(client, "password", { answer: () => password }), "password");
    await refused(join(client, "password", { answer: () => "not the password" }));
  },

  async wampcra(client) {
    const sign = signers[client.library].wampcra;
    await expectMember(join(client, "wampcra", { answer: sign(password) }), "wampcra");
    await refused(join(client, "wampcra", { answer: sign("not the password") }));
  },

  async cryptosign(client) {
    const sign = signers[client.library].cryptosign, authextra = { pubkey: publicKey };
    await expectMember(join(client, "cryptosign", { authextra, answer: sign(seed) }), "cryptosign");
    await refused(join(client, "cryptosign", { authextra, answer: sign("07".repeat(32)) }));
  },

  async ticket(client) {
    const first = await join(client, "password", { answer: () => password });
    const { args: [{ ticket }] } = await first.call("bondy.ticket.issue");
    await first.leave();
    await expectMember(join(client, "ticket", { answer: () => ticket }), "ticket");
    await refused(join(client, "ticket", { answer: () => ticket.slice(0, -8) + "AAAAAAAA" }));
  },
};

for (const client of clients) {
  for (const [method, body] of Object.entries(methods)) await check(`${method}/${client.name}`, () => body(client));
  if (client.library !== "autobahn") continue;
  await check(`wamp-scram/${client.name}`, async () => {
    const { exchange, login } = scram(password);
    const welcome = await expectMember(join(client, "wamp-scram", login), "wamp-scram");
    assert.equal(welcome.authextra.verifier, exchange.verifier);
    await refused(join(client, "wamp-scram", scram("not the password").login));
  });
}
