/** Takes a host as a socket does: in lower case, and with no brackets around an IPv6 address. */
export function isLoopback(host: string): boolean {
  return /^(?:localhost|::1|127(?:\.(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)){3})$/.test(host);
}

/** The `hostname` of a URL, as a socket takes it. URL leaves the case alone in schemes such as `ldap:`. */
export function socketHost(hostname: string): string {
  return hostname.toLowerCase().replace(/^\[(.*)\]$/, '$1');
}
