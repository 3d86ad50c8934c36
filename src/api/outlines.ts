import type { Endpoint } from './endpoint.js';
import { endpoints } from './endpoints.js';
import type { Outline, Outlines } from './requests.js';

function outlineOf({ method, path, status = 200, body, reply, changesNothing = false }: Endpoint): Outline {
  return { method, path, status, hasBody: !!body, hasReply: !!reply, repeatable: method === 'GET' || changesNothing };
}

/** The builds of the command and of the console put this value in place of the file, and so load no schema for it. */
export const OUTLINES = Object.fromEntries(
  Object.entries<Endpoint>(endpoints).map(([name, endpoint]) => [name, outlineOf(endpoint)]),
) as Outlines;
