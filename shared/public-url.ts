/** Decides from a URL's text alone. The parser has already turned forms such as `0x7f.1` into plain addresses. */

const RESERVED_IPV4 = [
  ["0.0.0.0", 8],
  ["10.0.0.0", 8],
  ["100.64.0.0", 10],
  ["127.0.0.0", 8],
  ["169.254.0.0", 16],
  ["172.16.0.0", 12],
  ["192.0.0.0", 24],
  ["192.168.0.0", 16],
  ["198.18.0.0", 15],
  ["224.0.0.0", 3],
] as const;

const LOCAL_NAME = /^[^.]*$|\.(localhost|localdomain|local|internal|lan|home\.arpa)$/;

function ipv4Number(address: string): number {
  return address.split(".").reduce((sum, part) => sum * 256 + Number(part), 0);
}

function isPublicIpv4(address: string): boolean {
  const number = ipv4Number(address);
  return !RESERVED_IPV4.some(([start, bits]) => (number ^ ipv4Number(start)) >>> (32 - bits) === 0);
}

/** Only global unicast, less 6to4 and Teredo, which can wrap a private IPv4 address. */
function isPublicIpv6(address: string): boolean {
  const [first = 0, second = 0] = address.split(":").map((part) => Number.parseInt(part || "0", 16));
  return first >> 13 === 1 && first !== 0x2002 && !(first === 0x2001 && second < 0x200);
}

function isPublicHost(hostname: string): boolean {
  if (hostname.startsWith("[")) return isPublicIpv6(hostname.slice(1, -1));
  const host = hostname.replace(/\.+$/, "");
  return /^[\d.]+$/.test(host) ? isPublicIpv4(host) : !LOCAL_NAME.test(host);
}

/** Why the server must not call a URL that a user gave it, if it must not. */
export function urlRefusal(text: string, { allowPrivate }: { allowPrivate: boolean }): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== "https:" && url?.protocol !== "http:") return "it must be an http or https URL";
  if (url.username || url.password) return "it must not hold a user name or password";
  return allowPrivate || isPublicHost(url.hostname) ? undefined : "its address is private or loopback";
}
