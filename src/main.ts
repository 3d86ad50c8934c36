#!/usr/bin/env node
import { run } from './cli/program.js';

// The PostgreSQL driver would obey it, even with sslmode=verify-full.
delete process.env.NODE_TLS_REJECT_UNAUTHORIZED;

await run(process.argv.slice(2));
