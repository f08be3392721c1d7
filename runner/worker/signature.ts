import { MAX_WAKE_SIGNATURE_AGE_MS } from "../../shared/limits.ts";
import { hmac, isSameSecret } from "../../shared/secrets.ts";
import { toHex } from "../../shared/text.ts";

/** Derived from the secret key, so that a Worker needs no second secret and the engine holds no key. */
export async function wakeSecretOf(secretKey: string): Promise<string> {
  return toHex(await hmac(secretKey, "tideway:wake"));
}

export async function signWake(secret: string, time: string): Promise<string> {
  return `${time}.${toHex(await hmac(secret, time))}`;
}

export async function isSignedWake(secret: string, signature: string, nowMs: number): Promise<boolean> {
  const [time = ""] = signature.split(".", 1);
  const isFresh = Math.abs(nowMs - Number(time)) <= MAX_WAKE_SIGNATURE_AGE_MS;
  return isFresh && isSameSecret(signature, await signWake(secret, time));
}
