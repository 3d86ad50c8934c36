import react from '@vitejs/plugin-react';
import { defineConfig } from 'vite';
import { OUTLINES } from '../api/outlines.js';
import { OPERATORS } from '../policy/documents/conditions/operators.js';

export default defineConfig({
  plugins: [react()],
  define: {
    ENDPOINTS: JSON.stringify(OUTLINES),
    CONDITION_OPERATORS: JSON.stringify([...OPERATORS.keys()]),
  },
  build: { outDir: '../../dist/console', emptyOutDir: true, assetsInlineLimit: 0, modulePreload: { polyfill: false } },
  logLevel: 'warn',
});
