// `\s` misses the zero-width characters, which survive a copy and paste just as invisibly.
const WHITESPACE = /[\s\u180E\u200B-\u200D\u2060]/;

/** Why routes cannot be appended to this address. It never quotes the address, which may hold a password. */
function faultOf(address: string): string | undefined {
  if (address === "") return "is blank: give Tideway's address";
  if (WHITESPACE.test(address)) return "has a space or an invisible character in it";
  if (!URL.canParse(address)) return "is not a full address, such as https://tideway.example.com";
  const { protocol, username, password } = new URL(address);
  if (!/^https?:$/.test(protocol)) return "has to start with http:// or https://";
  // Tested on the text: a bare "?" leaves `search` empty, yet would swallow every path after it.
  if (/[?#]/.test(address)) return "has a ? or # part, after which no path can be added";
  if (username || password) return "has a login in it: pass the token as accessToken";
  return undefined;
}

/** Trims a base URL and drops its trailing slashes. Throws if it cannot be used. */
export function normalizeBaseURL(baseURL: string): string {
  let address = baseURL.trim();
  while (address.endsWith("/")) address = address.slice(0, -1);
  const fault = faultOf(address);
  if (fault) throw new Error(`baseURL ${fault}`);
  return address;
}
