import { base64url } from "jose";

const encoder = new TextEncoder();
const NONCE_BYTES = 12;

/** Each purpose gets its own key from the one Worker secret. */
async function derivedKey(secret: string, purpose: string): Promise<ArrayBuffer> {
  return hmac(secret, `tideway:${purpose}`);
}

export async function hmac(secret: string | ArrayBuffer, message: string): Promise<ArrayBuffer> {
  const bytes = typeof secret === "string" ? encoder.encode(secret) : secret;
  const key = await crypto.subtle.importKey("raw", bytes, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  return crypto.subtle.sign("HMAC", key, encoder.encode(message));
}

async function sealingKey(secret: string): Promise<CryptoKey> {
  return crypto.subtle.importKey("raw", await derivedKey(secret, "seal"), "AES-GCM", false, [
    "encrypt",
    "decrypt",
  ]);
}

/** Encrypts text for storage, as `v1.{nonce}.{ciphertext}`. */
export async function seal(secret: string, text: string): Promise<string> {
  const iv = crypto.getRandomValues(new Uint8Array(NONCE_BYTES));
  const sealed = await crypto.subtle.encrypt(
    { name: "AES-GCM", iv },
    await sealingKey(secret),
    encoder.encode(text),
  );
  return `v1.${base64url.encode(iv)}.${base64url.encode(new Uint8Array(sealed))}`;
}

export async function unseal(secret: string, sealed: string): Promise<string> {
  const [, nonce = "", body = ""] = sealed.split(".");
  const algorithm = { name: "AES-GCM", iv: new Uint8Array(base64url.decode(nonce)) };
  const bytes = new Uint8Array(base64url.decode(body));
  return new TextDecoder().decode(await crypto.subtle.decrypt(algorithm, await sealingKey(secret), bytes));
}

export async function signature(secret: string, purpose: string, message: string): Promise<string> {
  return base64url.encode(new Uint8Array(await hmac(await derivedKey(secret, purpose), message)));
}

/** Takes the same time wherever the texts differ. */
export function isSameSecret(given: string, expected: string): boolean {
  let difference = given.length ^ expected.length;
  for (let i = 0; i < expected.length; i++) difference |= given.charCodeAt(i) ^ expected.charCodeAt(i);
  return difference === 0;
}
