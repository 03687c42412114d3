/* A library that a case loads and unloads. */
unsigned long plugin_word = 41;
