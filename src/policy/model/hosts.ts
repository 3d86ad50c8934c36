/** What a server certificate vouches for, or what an identity may have one for. */
export interface Hosts {
  readonly dnsNames: readonly string[];
  /** In the one spelling of RFC 5952, so that equal addresses are equal texts. */
  readonly ipAddresses: readonly string[];
}

/** No DNS name reads as an address, so one list can hold both, and each rule on hosts is written once. */
export function hostsOf(holder: Partial<Hosts> | undefined): string[] {
  return [...(holder?.dnsNames ?? []), ...(holder?.ipAddresses ?? [])];
}
