const NON_ASCII = /[^\p{ASCII}]/u;
const encoder = new TextEncoder();

export function utf8Length(text: string): number {
  return NON_ASCII.test(text) ? encoder.encode(text).length : text.length;
}

export function exceedsBytes(text: string, limitBytes: number): boolean {
  // One UTF-16 unit is one to three bytes, which settles most cases without a scan.
  return text.length > limitBytes || (text.length * 3 > limitBytes && utf8Length(text) > limitBytes);
}

/** Postgres refuses NUL in text, and UTF-8 cannot carry half of a surrogate pair. */
export function isStorableText(text: string): boolean {
  return !text.includes("\0") && text.isWellFormed();
}

export function toStorableText(text: string): string {
  return text.toWellFormed().replaceAll("\0", "\uFFFD");
}

export function toHex(bytes: ArrayBuffer | Uint8Array): string {
  return Array.from(new Uint8Array(bytes), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

export async function sha256Hex(text: string): Promise<string> {
  return toHex(await crypto.subtle.digest("SHA-256", encoder.encode(text)));
}
