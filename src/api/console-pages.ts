/** The console's addresses. The server answers each with the same page, and no other, so that no API path is shadowed. */
export const CONSOLE_PAGES = [
  '/',
  '/login',
  '/approvals',
  '/identities',
  '/identities/{name}',
  '/groups',
  '/groups/{name}',
  '/roles',
  '/tokens',
  '/volumes',
  '/volumes/{name}',
  '/requests',
  '/why',
  '/policies',
  '/policies/{name}',
  '/new-policy',
  '/certificates',
  '/authorities',
  '/sources',
  '/audit',
  '/webhooks',
  '/account',
] as const;

export type ConsolePage = (typeof CONSOLE_PAGES)[number];
