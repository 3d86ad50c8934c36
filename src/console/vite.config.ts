import react from '@vitejs/plugin-react';
import { defineConfig } from 'vite';
import type { Endpoint } from '../api/endpoint.js';
import { endpoints } from '../api/endpoints.js';
import { OPERATORS } from '../policy/documents/conditions/operators.js';

// The browser needs each route's method and path, and none of its schemas.
const routes = Object.entries<Endpoint>(endpoints).map(([name, { method, path, body }]) => [
  name,
  { method, path, body: !!body },
]);

export default defineConfig({
  plugins: [react()],
  define: {
    ENDPOINTS: JSON.stringify(Object.fromEntries(routes)),
    CONDITION_OPERATORS: JSON.stringify([...OPERATORS.keys()]),
  },
  build: { outDir: '../../dist/console', emptyOutDir: true, assetsInlineLimit: 0, modulePreload: { polyfill: false } },
  logLevel: 'warn',
});
