// `\s` misses the zero-width characters, which survive a copy and paste just as invisibly.
const WHITESPACE = /[\s\u180E\u200B-\u200D\u2060]/;

/** Trims a base URL and drops its trailing slashes, or throws the first rule that it breaks. */
export function normalizeBaseURL(baseURL: string): string {
  const trimmed = baseURL.trim();
  let end = trimmed.length;
  while (trimmed[end - 1] === "/") end--;
  const normalized = trimmed.slice(0, end);

  if (normalized === "") throw new Error("baseURL must not be empty");
  if (WHITESPACE.test(normalized)) throw new Error("baseURL must not contain internal whitespace characters");
  if (!URL.canParse(normalized)) throw new Error("baseURL must be a valid absolute URL");
  const url = new URL(normalized);
  if (url.protocol !== "http:" && url.protocol !== "https:")
    throw new Error("baseURL must use http or https protocol");
  // Tested on the text: a bare "?" leaves `url.search` empty, yet would swallow every path after it.
  if (/[?#]/.test(normalized)) throw new Error("baseURL must not include query parameters or hash fragments");
  if (url.username || url.password)
    throw new Error("baseURL must not include username or password credentials");
  return normalized;
}
