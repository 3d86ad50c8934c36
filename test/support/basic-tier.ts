// Runs before each test file of the basic tier. A test that needs an outside program then fails on every machine,
// and not only on one that lacks the program.
process.env.TEST_TIER = 'basic';
process.env.PATH = process.env.TEST_BASIC_PATH;
