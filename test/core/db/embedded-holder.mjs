// Stands in for `certgate serve`: owns the database of a data directory until its standard input ends.
// usage: node embedded-holder.mjs MODULE_URL DATA_DIR [UID]
const [module, dataDir, uid] = process.argv.slice(2);
const { startEmbeddedPostgres } = await import(module);
// Root is given up only now, since Node and the checkout may lie where that user cannot go.
if (uid) {
  process.setgid(Number(uid));
  process.setuid(Number(uid));
}
process.umask(0o077);
const postgres = await startEmbeddedPostgres({ dataDir, create: true });
console.log('ready');
process.stdin.resume().on('end', postgres.stop);
