// Value function iteration on a grid, by the algorithm of Aruoba and Fernández-Villaverde (2015):
// the search at each node starts from the choice at the node below, and stops once the value falls.
// As in their paper, utility is (1 - beta) log c, and the iteration stops at a change below 1e-7.
//
// For each line on standard input, it solves the model and prints its seconds, then every choice.

#include <algorithm>
#include <chrono>
#include <cmath>
#include <iostream>
#include <string>
#include <vector>

constexpr int NODES = 17820, SHOCKS = 5;
constexpr double ALPHA = 0.33333333333, BETA = 0.95, STEP = 0.00001, TOLERANCE = 1e-7;
constexpr double LEVELS[SHOCKS] = {0.9792, 0.9896, 1, 1.0106, 1.0212};
constexpr double P[SHOCKS][SHOCKS] = {{0.9727, 0.0273, 0, 0, 0},
                                      {0.0041, 0.9806, 0.0153, 0, 0},
                                      {0, 0.0082, 0.9837, 0.0082, 0},
                                      {0, 0, 0.0153, 0.9806, 0.0041},
                                      {0, 0, 0, 0.0273, 0.9727}};

// Returns the node chosen at each shock and node.
std::vector<int> solve() {
    const double lowest = std::pow(ALPHA * BETA, 1 / (1 - ALPHA)) / 2;
    std::vector<double> k(NODES), output(SHOCKS * NODES), V(SHOCKS * NODES), EV(SHOCKS * NODES);
    std::vector<int> choice(SHOCKS * NODES);
    for (int i = 0; i < NODES; ++i) {
        k[i] = lowest + STEP * i;
        for (int j = 0; j < SHOCKS; ++j) output[j * NODES + i] = LEVELS[j] * std::pow(k[i], ALPHA);
    }
    for (double change = 1; change > TOLERANCE;) {
        std::fill(EV.begin(), EV.end(), 0.0);
        for (int j = 0; j < SHOCKS; ++j)
            for (int next = 0; next < SHOCKS; ++next)
                for (int i = 0; i < NODES; ++i) EV[j * NODES + i] += P[j][next] * V[next * NODES + i];
        change = 0;
        for (int j = 0; j < SHOCKS; ++j) {
            int node = 0;
            for (int at = j * NODES; at < (j + 1) * NODES; ++at) {
                double best = -INFINITY;
                for (int trial = node; trial < NODES; ++trial) {
                    const double utility = (1 - BETA) * std::log(output[at] - k[trial]);
                    const double value = utility + BETA * EV[j * NODES + trial];
                    if (!(value > best)) break;
                    best = value, node = trial;
                }
                change = std::max(change, std::abs(best - V[at]));
                V[at] = best, choice[at] = node;
            }
        }
    }
    return choice;
}

int main() {
    for (std::string line; std::getline(std::cin, line);) {
        const auto start = std::chrono::steady_clock::now();
        const std::vector<int> choice = solve();
        std::cout << std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
        for (int node : choice) std::cout << ' ' << node;
        std::cout << std::endl;
    }
}
