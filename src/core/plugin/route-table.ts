import { findApiAction, isSelfAction } from '../../policy/model/actions.js';
import type { Config } from '../config/config.js';
import type { Hooks } from './core.js';
import type { Listener, Route } from './route.js';

/** Each IAM route is also served as Ontul spells it: without `/api`, and with `keys` for `access-keys`. */
function spellings(route: Route): Route[] {
  if (!route.path.startsWith('/admin/api/')) return [route];
  const path = route.path.replace('/admin/api/', '/admin/');
  return [...new Set([route.path, path, path.replace('/access-keys', '/keys')])].map((spelt) => ({
    ...route,
    path: spelt,
  }));
}

export function routesOf(hooks: readonly Hooks[]): Route[] {
  return hooks.flatMap((feature) => feature.routes ?? []).flatMap(spellings);
}

export function listenersOf(route: Route, { mtlsOnly }: Pick<Config, 'mtlsOnly'>): readonly Listener[] {
  return route.listeners ?? (mtlsOnly && route.action !== 'anonymous' ? ['mtls'] : ['mtls', 'public']);
}

/** Stops start-up if any route would be served without the check that it needs. */
export function checkRoutes(routes: readonly Route[]): void {
  for (const { method, path, action, offline, listeners } of routes) {
    if (action === 'anonymous') continue;
    const declared = typeof action === 'string' && (isSelfAction(action) || findApiAction(action) === action);
    if (!declared) throw new Error(`${method} ${path} declares no action`);
    if (offline || listeners?.includes('http')) throw new Error(`${method} ${path} must be anonymous to be served so`);
  }
}
