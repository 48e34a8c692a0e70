// One query for a car by one of OMPL's optimising planners. See peers.py, which builds and runs it.
//
// Arguments: the planner, a seed, the seconds allowed, and the length at which to stop.
// Standard input: the turning radius; the start and the goal; the number of discs that cover the
// footprint, and each one's x, y and radius, with one that holds all the others first; the
// lattice's spacing, rows and columns, and its distances from the obstacles.
// It prints the seconds that it took, and the length of its best path.

#include <chrono>
#include <cmath>
#include <iostream>
#include <map>
#include <vector>

#include <ompl/base/objectives/PathLengthOptimizationObjective.h>
#include <ompl/base/spaces/ReedsSheppStateSpace.h>
#include <ompl/geometric/planners/AnytimePathShortening.h>
#include <ompl/geometric/planners/informedtrees/ABITstar.h>
#include <ompl/geometric/planners/informedtrees/AITstar.h>
#include <ompl/geometric/planners/informedtrees/BITstar.h>
#include <ompl/geometric/planners/prm/LazyPRMstar.h>
#include <ompl/geometric/planners/rrt/InformedRRTstar.h>
#include <ompl/geometric/planners/rrt/RRTstar.h>
#include <ompl/base/ScopedState.h>
#include <ompl/geometric/PathGeometric.h>

namespace ob = ompl::base;
namespace og = ompl::geometric;

struct Disc { double x, y, radius; };

struct Obstacles {
    std::vector<Disc> discs;
    double spacing;
    int rows, columns;
    std::vector<float> distances;

    double distance(double x, double y) const {
        double column = x / spacing, row = y / spacing;
        if (column < 0 || row < 0 || column >= columns - 1 || row >= rows - 1) return 0;
        int j = column, i = row;
        const float *below = &distances[i * columns + j], *above = below + columns;
        double across = column - j, up = row - i;
        return (1 - up) * (below[0] + across * (below[1] - below[0]))
            + up * (above[0] + across * (above[1] - above[0]));
    }

    bool isFree(const ob::State *state) const {
        const auto *pose = state->as<ob::SE2StateSpace::StateType>();
        double cos = std::cos(pose->getYaw()), sin = std::sin(pose->getYaw());
        for (const Disc &disc : discs) {
            double x = pose->getX() + cos * disc.x - sin * disc.y;
            double y = pose->getY() + sin * disc.x + cos * disc.y;
            bool isClear = distance(x, y) > disc.radius;
            if (isClear == (&disc == &discs[0])) return isClear;
        }
        return true;
    }
};

template <class Planner> ob::PlannerPtr make(const ob::SpaceInformationPtr &space) {
    return std::make_shared<Planner>(space);
}

int main(int, char **arguments) {
    ompl::msg::noOutputHandler();
    ompl::RNG::setSeed(std::stoi(arguments[2]));
    double radius;
    std::cin >> radius;
    auto space = std::make_shared<ob::ReedsSheppStateSpace>(radius);
    ob::ScopedState<> start(space), goal(space);
    std::cin >> start[0] >> start[1] >> start[2] >> goal[0] >> goal[1] >> goal[2];
    Obstacles obstacles;
    size_t count;
    std::cin >> count;
    obstacles.discs.resize(count);
    for (Disc &disc : obstacles.discs) std::cin >> disc.x >> disc.y >> disc.radius;
    std::cin >> obstacles.spacing >> obstacles.rows >> obstacles.columns;
    obstacles.distances.resize(obstacles.rows * obstacles.columns);
    for (float &distance : obstacles.distances) std::cin >> distance;

    ob::RealVectorBounds bounds(2);
    bounds.setLow(0);
    bounds.high = {obstacles.spacing * obstacles.columns, obstacles.spacing * obstacles.rows};
    space->setBounds(bounds);
    auto information = std::make_shared<ob::SpaceInformation>(space);
    information->setStateValidityChecker([&](const ob::State *x) { return obstacles.isFree(x); });
    information->setMotionValidator(std::make_shared<ob::ReedsSheppMotionValidator>(information));
    information->setStateValidityCheckingResolution(obstacles.spacing / space->getMaximumExtent());
    information->setup();

    auto problem = std::make_shared<ob::ProblemDefinition>(information);
    auto length = std::make_shared<ob::PathLengthOptimizationObjective>(information);
    length->setCostThreshold(ob::Cost(std::stod(arguments[4])));
    problem->setStartAndGoalStates(start, goal);
    problem->setOptimizationObjective(length);
    const std::map<std::string, decltype(&make<og::RRTstar>)> planners{
        {"ABIT*", make<og::ABITstar>},
        {"AIT*", make<og::AITstar>},
        {"AnytimePathShortening", make<og::AnytimePathShortening>},
        {"BIT*", make<og::BITstar>},
        {"Informed RRT*", make<og::InformedRRTstar>},
        {"Lazy PRM*", make<og::LazyPRMstar>},
        {"RRT*", make<og::RRTstar>},
    };
    auto began = std::chrono::steady_clock::now();
    ob::PlannerPtr planner = planners.at(arguments[1])(information);
    planner->setProblemDefinition(problem);
    planner->setup();
    bool isSolved = planner->solve(std::stod(arguments[3])) == ob::PlannerStatus::EXACT_SOLUTION;
    std::chrono::duration<double> took = std::chrono::steady_clock::now() - began;
    auto path = problem->getSolutionPath();
    std::cout << took.count() << ' ' << (isSolved ? path->length() : INFINITY) << std::endl;
}
