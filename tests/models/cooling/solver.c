/* Reads start, rate and ambient from a deck, and writes the history every quarter of a second. */
#include <math.h>
#include <stdio.h>

int main(int count, char **arguments) {
    double start, rate, ambient;
    FILE *deck = fopen(arguments[1], "r"), *out = fopen("out.dat", "w");
    if (!deck || fscanf(deck, "%lf %lf %lf", &start, &rate, &ambient) != 3) return 2;
    fprintf(out, "# cooling solver\n# Time  temperature\n");
    for (double t = 0; t <= 5; t += 0.25)
        fprintf(out, "%8.3f %26.17E\n", t, ambient + (start - ambient) * exp(-rate * t));
    return fclose(out);
}
